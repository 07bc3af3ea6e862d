//! `--regions` and `--slow`, which mean the same to real nodes and to the simulator.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use humantime::format_duration;
use sheaf_sim::Regions;

/// This is more than any table may have, and keeps an endless file from being read for ever.
const MAX_READ_BYTES: u64 = 2 << 20;

#[derive(Args)]
pub struct DelayOptions {
    /// A CSV table of one-way milliseconds between regions, or the built-in `world`. Nodes take the regions in turn
    #[arg(long, value_name = "FILE|world", value_parser = read_regions, conflicts_with = "latency")]
    pub regions: Option<Regions>,
    /// Add a delay to all that an honest node sends to its peers, as in node3=300ms; may be repeated
    #[arg(long, value_name = "NODE=DELAY", value_parser = parse_slow)]
    slow: Vec<(String, Duration)>,
}

impl DelayOptions {
    /// Returns the delay of each node that `--slow` names, even if it is zero.
    pub fn slow(&self) -> Result<BTreeMap<String, Duration>> {
        let mut slow = BTreeMap::new();
        for (node, asked) in &self.slow {
            if let Some(other) = slow.insert(node.clone(), *asked).filter(|other| other != asked) {
                let (other, asked) = (format_duration(other), format_duration(*asked));
                bail!("--slow gives {node} both {other} and {asked}; give each node one delay");
            }
        }
        Ok(slow)
    }

    /// Returns the nodes that `--slow` delays, by number. It fails unless all are among the first `count` nodes.
    pub fn slow_among(&self, count: usize) -> Result<BTreeMap<u16, Duration>> {
        let mut numbered = BTreeMap::new();
        for (node, delay) in self.slow()? {
            let Some(number) = (0..=u16::MAX).take(count).find(|number| node == format!("node{number}"))
            else {
                bail!(
                    "--slow: there is no node `{node}`; the nodes are node0 to node{}",
                    count.saturating_sub(1)
                );
            };
            numbered.extend((!delay.is_zero()).then_some((number, delay)));
        }
        Ok(numbered)
    }
}

fn read_regions(source: &str) -> Result<Regions, String> {
    if source == "world" {
        return Ok(Regions::world());
    }
    let mut bytes = Vec::new();
    File::open(source)
        .and_then(|file| file.take(MAX_READ_BYTES).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}; give the path of a CSV file, or `world`"))?;
    Regions::parse(&bytes).map_err(|error| error.to_string())
}

fn parse_slow(text: &str) -> Result<(String, Duration), String> {
    let (node, delay) = text.split_once('=').ok_or("write it as NODE=DELAY, such as node3=300ms")?;
    Ok((node.to_owned(), parse_delay(delay)?))
}

pub fn parse_delay(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text).map_err(|_| "give a delay with its unit, such as 300ms".to_owned())
}
