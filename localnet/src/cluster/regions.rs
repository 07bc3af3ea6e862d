//! A cluster's own copy of its table of regions, so that it does not depend on the file that it was created from.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sheaf_sim::Regions;

use super::Node;

/// The table as `cluster.json` holds it. That file can be edited, so no look-up assumes that the table is whole.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RegionTable {
    names: Vec<String>,
    /// Each sending region has a row, in the order of `names`.
    one_way_ms: Vec<Vec<f64>>,
}

impl RegionTable {
    pub fn name_of(&self, node: &Node) -> Option<&str> {
        Some(&self.names[self.region_of(node)?])
    }

    pub fn delay(&self, from: &Node, to: &Node) -> Option<Duration> {
        from_millis(*self.one_way_ms.get(self.region_of(from)?)?.get(self.region_of(to)?)?)
    }

    pub fn longest_delay(&self) -> Duration {
        self.one_way_ms.iter().flatten().copied().filter_map(from_millis).max().unwrap_or_default()
    }

    fn region_of(&self, node: &Node) -> Option<usize> {
        node.number()?.checked_rem(self.names.len())
    }
}

impl From<&Regions> for RegionTable {
    fn from(regions: &Regions) -> Self {
        let all = || 0..regions.count();
        let row = |from| all().map(|to| regions.delay(from, to).as_micros() as f64 / 1000.0).collect();
        Self {
            names: all().map(|region| regions.name_of(region).to_owned()).collect(),
            one_way_ms: all().map(row).collect(),
        }
    }
}

fn from_millis(millis: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(millis / 1000.0).ok()
}
