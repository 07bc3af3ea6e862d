//! `--pause`: freezes a node for a while in the middle of a run.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use humantime::{format_duration, parse_duration};
use tokio::time::{Instant, sleep_until};

use crate::cluster::Cluster;

#[derive(Clone)]
pub struct Freeze {
    pub node: String,
    /// From the end of the warm-up.
    pub start: Duration,
    pub length: Duration,
}

impl Freeze {
    pub fn end(&self) -> Duration {
        self.start.saturating_add(self.length)
    }

    pub async fn inflict(&self, cluster: &Cluster, measured_from: Instant) -> Result<()> {
        for (at, is_frozen) in [(self.start, true), (self.end(), false)] {
            sleep_until(measured_from + at).await;
            cluster.freeze(&self.node, is_frozen)?;
        }
        Ok(())
    }
}

impl FromStr for Freeze {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (node, times) = text.split_once('@')?;
            let (start, length) = times.split_once('+')?;
            Some(Self {
                node: node.into(),
                start: parse_duration(start).ok()?,
                length: parse_duration(length).ok()?,
            })
        };
        parse().ok_or("give a node, a start and a length, as in node3@5s+1s")
    }
}

impl fmt::Display for Freeze {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} paused for {}", self.node, format_duration(self.length))
    }
}
