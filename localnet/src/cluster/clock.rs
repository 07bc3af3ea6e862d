//! Setting nodes' wall clocks wrong.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::{Cluster, Manifest, Node};

/// A clock that is further behind than this would soon show a time before 1970.
const MAX_OFFSET: Duration = Duration::from_secs(50 * 31_557_600);

/// How far a clock is ahead, or if negative behind. It is written like `+1day`, `-10min` or `0`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ClockOffset {
    pub millis: i64,
}

impl Cluster {
    /// Gives these nodes this offset in place of any earlier one, and returns once it is in force. Zero ends it.
    pub fn set_clocks(&self, names: &[String], offset: ClockOffset) -> Result<()> {
        self.update(|manifest| {
            let nodes = names.iter().map(|name| manifest.node(name).cloned()).collect::<Result<Vec<_>>>()?;
            for node @ Node { name, .. } in &nodes {
                if let Some(program) = manifest.node_bin_of(node) {
                    bail!(
                        "{name} runs {}, which has no code for wrong clocks; create a cluster without --node-bin",
                        program.display()
                    );
                }
                ensure!(!manifest.is_removed(name), "{name} was removed; run `localnet start {name}` first");
            }
            let clocks = &mut manifest.created_with.faults.clocks;
            clocks.extend(names.iter().map(|name| (name.clone(), offset)));
            clocks.retain(|_, offset| offset.millis != 0);
            manifest.enforce_orders(&nodes)
        })
    }
}

impl Manifest {
    pub(super) fn clock_offset(&self, node: &Node) -> ClockOffset {
        self.created_with.faults.clocks.get(&node.name).copied().unwrap_or_default()
    }
}

impl FromStr for ClockOffset {
    type Err = String;

    /// The sign is required, as a bare duration does not say which way the clock is wrong.
    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "give a sign and a duration, such as +1day or -10min, or 0 for the right time";
        let (sign, size) = match text.split_at_checked(1) {
            Some(("0", "")) => return Ok(Self::default()),
            Some(("+", size)) => (1, size),
            Some(("-", size)) => (-1, size),
            _ => return Err(FORM.into()),
        };
        match humantime::parse_duration(size) {
            Ok(size) if size <= MAX_OFFSET => Ok(Self { millis: sign * size.as_millis() as i64 }),
            Ok(_) => Err("give an offset of up to 50 years".into()),
            Err(error) => Err(format!("{error}; {FORM}")),
        }
    }
}

impl fmt::Display for ClockOffset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = humantime::format_duration(Duration::from_millis(self.millis.unsigned_abs()));
        match self.millis {
            0 => write!(f, "0"),
            1.. => write!(f, "+{size}"),
            _ => write!(f, "-{size}"),
        }
    }
}

impl TryFrom<String> for ClockOffset {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<ClockOffset> for String {
    fn from(offset: ClockOffset) -> Self {
        offset.to_string()
    }
}
