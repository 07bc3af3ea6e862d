//! The faults that a cluster is created with: a poor network, and nodes that misbehave.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use clap::Args;
use humantime::format_duration;
use humantime_serde::Serde;
use serde::{Deserialize, Serialize};

use super::create::name;
use super::regions::RegionTable;
use super::{ClockOffset, Misbehaviour};
use crate::delays::DelayOptions;

/// With much more, a handshake outlasts the transport's timeouts.
const MAX_DELAY: Duration = Duration::from_millis(500);
/// A slow node's delay is in one direction only, so it may be longer, as long as no round trip exceeds this.
const MAX_ROUND_TRIP: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct FaultOptions {
    /// The one-way delay of every packet between nodes, such as 50ms
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    latency: Option<Duration>,
    #[command(flatten)]
    pub delays: DelayOptions,
    /// Each delay differs from --latency, or from the regions' figure, by up to this, either way
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    jitter: Option<Duration>,
    /// The share of packets lost in each direction, such as 1%
    #[arg(long, value_name = "PERCENT", value_parser = parse_loss)]
    loss: Option<f64>,
    #[arg(long, value_name = "NODE=BEHAVIOUR", value_parser = parse_byzantine)]
    #[arg(help = format!("Make a node misbehave; may be repeated [behaviours: {}]", Misbehaviour::names()))]
    byzantine: Vec<(String, Misbehaviour)>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Faults {
    #[serde(flatten)]
    pub link: Impairment,
    pub byzantine: BTreeMap<String, Misbehaviour>,
    /// With a table, each pair of nodes has a latency of its own, and `link` has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub regions: Option<RegionTable>,
    /// These nodes add a delay, which is never zero, to all that they send.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub slow: BTreeMap<String, Serde<Duration>>,
    /// These nodes' wall clocks are wrong by this much, which is never zero.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub clocks: BTreeMap<String, ClockOffset>,
}

/// What happens to a packet on its way from one node to another.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Impairment {
    #[serde(with = "humantime_serde")]
    pub latency: Duration,
    #[serde(with = "humantime_serde")]
    pub jitter: Duration,
    pub loss_percent: f64,
}

impl FaultOptions {
    pub fn faults(&self) -> Result<Faults> {
        let mut byzantine = BTreeMap::new();
        for (node, asked) in &self.byzantine {
            if let Some(other) = byzantine.insert(node.clone(), *asked).filter(|other| other != asked) {
                bail!("--byzantine gives {node} both {other} and {asked}; give each node one behaviour");
            }
        }
        let slow = self.delays.slow()?.into_iter().filter(|(_, delay)| !delay.is_zero());
        Ok(Faults {
            link: self.link_over(Impairment::default()),
            byzantine,
            regions: self.delays.regions.as_ref().map(RegionTable::from),
            slow: slow.map(|(node, delay)| (node, delay.into())).collect(),
            clocks: BTreeMap::new(),
        })
    }

    /// The first option given that an existing cluster does not meet, in words.
    pub fn conflict_with(&self, existing: &Faults) -> Option<String> {
        match (self.delays.regions.as_ref().map(RegionTable::from), &existing.regions) {
            (Some(_), None) => return Some("was created without --regions".to_owned()),
            (Some(asked), Some(actual)) if asked != *actual => {
                return Some("was created with another table of --regions".to_owned());
            }
            (None, Some(_)) if self.latency.is_some() => {
                return Some("was created with --regions, not --latency".to_owned());
            }
            _ => {}
        }
        let asked = self.link_over(existing.link);
        if asked != existing.link {
            return Some(format!("was created with {}, not {asked}", existing.link));
        }
        self.byzantine.iter().find_map(|(node, asked)| match existing.byzantine.get(node) {
            Some(actual) if actual == asked => None,
            Some(actual) => Some(format!("was created with --byzantine {node}={actual}, not {asked}")),
            None => Some(format!("was created without --byzantine {node}={asked}")),
        })
    }

    fn link_over(&self, base: Impairment) -> Impairment {
        Impairment {
            latency: self.latency.unwrap_or(base.latency),
            jitter: self.jitter.unwrap_or(base.jitter),
            loss_percent: self.loss.unwrap_or(base.loss_percent),
        }
    }
}

impl Faults {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Fails unless validators with these stakes can run with these faults.
    pub fn check(&self, stakes: &[u64]) -> Result<()> {
        self.check_delays()?;
        let nodes: BTreeMap<_, _> = (0..).map(name).zip(stakes.iter().copied().map(u128::from)).collect();
        if let Some(unknown) = self.byzantine.keys().find(|node| !nodes.contains_key(*node)) {
            bail!(
                "--byzantine: there is no node `{unknown}`; the nodes are node0 to {}",
                name(nodes.len() - 1)
            );
        }
        let faulty: u128 = self.byzantine.keys().map(|node| nodes[node]).sum();
        let total: u128 = nodes.values().sum();
        ensure!(
            3 * faulty < total,
            "the --byzantine nodes hold {faulty} of {total} stake, and nothing is promised with a third or \
             more faulty; name fewer, or change --nodes or --stakes"
        );
        Ok(())
    }

    /// Fails if a delay would be negative, or too long for connections to last.
    pub(super) fn check_delays(&self) -> Result<()> {
        let Impairment { latency, jitter, .. } = self.link;
        ensure!(
            jitter <= latency || self.regions.is_some(),
            "--jitter {} would make some delays negative; give a --latency at least as large",
            format_duration(jitter)
        );
        let (source, latency) = match &self.regions {
            Some(regions) => ("the longest delay in --regions", regions.longest_delay()),
            None => ("--latency", latency),
        };
        let one_way = latency.saturating_add(jitter);
        ensure!(
            one_way <= MAX_DELAY,
            "{source} and --jitter come to over {}, at which connections time out; give less, or use \
             `localnet sim`",
            format_duration(MAX_DELAY)
        );

        let mut slowest: Vec<Duration> = self.slow.values().map(|delay| **delay).collect();
        slowest.sort();
        let round_trip = slowest.into_iter().rev().take(2).fold(2 * one_way, Duration::saturating_add);
        ensure!(
            round_trip <= MAX_ROUND_TRIP,
            "a round trip to a slow node could take over {}, at which connections time out; give a shorter \
             delay, or use `localnet sim`",
            format_duration(MAX_ROUND_TRIP)
        );
        Ok(())
    }
}

impl Impairment {
    pub fn is_perfect(&self) -> bool {
        *self == Self::default()
    }
}

impl fmt::Display for Impairment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (latency, jitter) = (format_duration(self.latency), format_duration(self.jitter));
        write!(f, "latency {latency} ± {jitter} and {}% loss", self.loss_percent)
    }
}

/// The sign is required, as 0.1 could mean a tenth or a thousandth.
fn parse_loss(text: &str) -> Result<f64, String> {
    let number = text.strip_suffix('%').or((text == "0").then_some(text));
    let percent = number.and_then(|number| number.parse().ok()).filter(|share| (0.0..100.0).contains(share));
    percent.ok_or_else(|| "give a percentage under 100 with its sign, such as 1% or 0.1%".to_owned())
}

fn parse_byzantine(text: &str) -> Result<(String, Misbehaviour), String> {
    let (node, behaviour) =
        text.split_once('=').ok_or("write it as NODE=BEHAVIOUR, such as node3=equivocate")?;
    Ok((node.to_owned(), behaviour.parse()?))
}
