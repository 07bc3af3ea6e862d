//! The options that describe a run, and the scenario that they make.

use std::num::NonZero;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use sheaf_config::{NodeConfig, Override};
use sheaf_sim::{Adversary, Host, Scenario, Signatures};

use super::size::{parse_bandwidth, parse_bytes};
use crate::delays::DelayOptions;

const DEFAULT_NODES: usize = 4;

#[derive(Args)]
pub struct Shape {
    /// How many validators [default: 4, or one for each stake]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    nodes: Option<u16>,
    /// Each validator's stake [default: equal]
    #[arg(long, value_name = "5,3,1,1", value_delimiter = ',')]
    stakes: Option<Vec<u64>>,
    /// What goes wrong
    #[arg(long, value_name = "NAME", default_value = "none", value_parser = adversary_parser())]
    adversary: Adversary,
    /// How many validators are faulty [default: as many as the adversary may have]
    #[arg(long, value_name = "F")]
    faulty: Option<usize>,
    /// The mean one-way delay
    #[arg(long, value_name = "DURATION", default_value = "73ms", value_parser = humantime::parse_duration)]
    latency: Duration,
    /// Each delay differs from the mean by up to this, either way
    #[arg(long, value_name = "DURATION", default_value = "0ms", value_parser = humantime::parse_duration)]
    jitter: Duration,
    /// What each node's uplink carries in a second, such as 125MB [default: no limit]
    #[arg(long, value_name = "BYTES", value_parser = parse_bandwidth)]
    bandwidth: Option<u64>,
    /// Charge the measured costs of signatures, hashing and coding
    #[arg(long)]
    cpu: bool,
    /// Make all nodes share this many cores, as on one machine; implies --cpu [default: one for each thread]
    #[arg(long, value_name = "N")]
    cores: Option<NonZero<usize>>,
    /// The longest that a disk takes to sync; each sync takes from half of this up
    #[arg(long, value_name = "DURATION", default_value = "250us", value_parser = humantime::parse_duration)]
    sync_time: Duration,
    /// When the network settles [default: 8 × delta for adversaries that cut links or stop processes, else at once]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    unsettled: Option<Duration>,
    /// For how long clients go on after that, in simulated time
    #[arg(long, value_name = "DURATION", default_value = "2s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Load before --duration, which is left out of the latencies
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = humantime::parse_duration)]
    warm_up: Duration,
    /// Transactions a second at each validator
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(..=1_000_000))]
    rate: u32,
    /// Bytes in each transaction
    #[arg(long, value_name = "BYTES", default_value = "32", value_parser = parse_bytes)]
    tx_size: u64,
    /// Sign with real BLS and Ed25519 keys, which is much slower
    #[arg(long)]
    bls: bool,
    /// A genesis parameter or a node setting; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
}

fn adversary_parser() -> impl TypedValueParser<Value = Adversary> {
    PossibleValuesParser::new(Adversary::ALL.map(Adversary::name)).try_map(|name| {
        Adversary::ALL.into_iter().find(|known| known.name() == name).ok_or("no such adversary")
    })
}

impl Shape {
    pub fn scenario(&self, delays: &DelayOptions) -> Result<Scenario> {
        let nodes = self.nodes.map(usize::from);
        let stakes = self.stakes.clone().unwrap_or_else(|| vec![1; nodes.unwrap_or(DEFAULT_NODES)]);
        let count = stakes.len();
        if let Some(nodes) = nodes {
            ensure!(nodes == count, "--nodes is {nodes} but --stakes lists {count}; give one for each node");
        }
        let mut scenario = Scenario {
            stakes,
            faulty: self.faulty,
            latency: self.latency,
            jitter: self.jitter,
            regions: delays.regions.clone(),
            slow: delays.slow_among(count)?.into_iter().map(|(node, delay)| (Host(node), delay)).collect(),
            bandwidth: self.bandwidth,
            charges_cpu: self.cpu || self.cores.is_some(),
            cores: self.cores,
            disk_delay: self.sync_time,
            warm_up: self.warm_up,
            unsettled: self.unsettled,
            duration: self.duration,
            transactions_per_second: self.rate,
            transaction_bytes: self.tx_size.try_into().unwrap_or(usize::MAX),
            signatures: if self.bls { Signatures::Bls } else { Signatures::StandIn },
            ..Scenario::new(count, self.adversary)
        };
        let mut config = NodeConfig::default();
        // An operator would tell the node what its uplink carries, unless `--set` says otherwise.
        config.p2p.upload_rate = self.bandwidth.unwrap_or(config.p2p.upload_rate);
        self.set
            .iter()
            .try_for_each(|set| set.apply(&mut scenario.parameters, &mut config))
            .context("--set")?;
        (scenario.pacing.slot_interval, scenario.pacing.idle_interval) =
            (config.slot_interval, config.idle_interval);
        scenario.mempool_bytes = config.mempool.max_bytes;
        scenario.retained_epochs = Some(config.retain_epochs).filter(|epochs| *epochs > 0);
        scenario.dissemination = config.dissemination;
        (scenario.upload_rate, scenario.serve_rate) = (config.p2p.upload_rate, config.p2p.serve_rate);
        scenario.validate()?;
        Ok(scenario)
    }
}
