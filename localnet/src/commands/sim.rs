//! `localnet sim`: the deterministic simulator.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::num::NonZero;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use serde::Serialize;
use sheaf_config::{NodeConfig, Override};
use sheaf_sim::{Adversary, Latencies, Scenario, Signatures, Summary, run_all};

use crate::output;

const DEFAULT_NODES: usize = 4;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);
/// Later failures get one line each.
const TIMELINES_SHOWN: usize = 3;

#[derive(Args)]
pub struct SimArgs {
    /// The first run's seed; each further run takes the next
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many runs
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..))]
    runs: u64,
    #[command(flatten)]
    shape: Shape,
    /// Let each seed choose the size, stakes, adversary, parameters and timing, as `make soak` does
    #[arg(long, conflicts_with = "Shape")]
    sweep: bool,
    /// Exit with 1 unless the runs reach every rare path that is counted
    #[arg(long)]
    require_coverage: bool,
    /// Print every step of one run, instead of a summary
    #[arg(long, conflicts_with_all = ["runs", "json", "require_coverage"])]
    timeline: bool,
    /// How many runs at once; the result is the same [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// Print the result as one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
struct Shape {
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
    /// When the network settles [default: 8 × delta for adversaries that cut links or stop processes, else at once]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    unsettled: Option<Duration>,
    /// For how long clients go on after that, in simulated time
    #[arg(long, value_name = "DURATION", default_value = "2s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Transactions a second at each validator
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = value_parser!(u32).range(..=1_000_000))]
    rate: u32,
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

#[derive(Serialize)]
struct Report {
    runs: u64,
    violations: usize,
    committed: u64,
    latency_delays: Latency,
    censored_slots: u64,
    bytes_per_node_per_slot: u64,
    vote_bytes_per_node_per_slot: u64,
    epoch_changes: u64,
    epoch_pause_delays: Latency,
    trace_hash: String,
    /// How many runs reached each rare path.
    coverage: BTreeMap<&'static str, u64>,
    failed_seeds: Vec<u64>,
}

#[derive(Serialize)]
struct Latency {
    mean: f64,
    p50: f64,
    p99: f64,
}

impl From<&Latencies> for Latency {
    fn from(latencies: &Latencies) -> Self {
        Self { mean: latencies.mean(), p50: latencies.quantile(0.5), p99: latencies.quantile(0.99) }
    }
}

impl Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "mean {:.2}, p50 {:.2}, p99 {:.2} message delays", self.mean, self.p50, self.p99)
    }
}

pub fn run(args: SimArgs) -> Result<()> {
    let shaped = args.shape.scenario()?;
    let scenario =
        |seed| if args.sweep { Scenario::from_sweep(seed) } else { Scenario { seed, ..shaped.clone() } };
    if shaped.slack().is_none() {
        output::progress("note: messages may take longer than `delta`, so only safety is checked");
    }
    if args.timeline {
        return output::print(scenario(args.seed).timeline()?.join("\n"));
    }
    let end = args.seed.checked_add(args.runs).context("--seed plus --runs is too large; lower --seed")?;
    let threads =
        args.threads.or_else(|| std::thread::available_parallelism().ok()).unwrap_or(NonZero::<usize>::MIN);
    let (mut shown, mut last_progress) = (0, Instant::now());
    let summary = run_all(args.seed..end, scenario, threads, |so_far| {
        for failure in &so_far.failures[shown..] {
            match shown {
                ..TIMELINES_SHOWN => output::progress(failure),
                _ => output::progress(format_args!(
                    "violation in seed {}: {}",
                    failure.scenario.seed, failure.violation
                )),
            }
            shown += 1;
        }
        if last_progress.elapsed() >= PROGRESS_INTERVAL {
            last_progress = Instant::now();
            output::progress(format_args!("{} of {} runs, {shown} violations", so_far.runs, args.runs));
        }
    })?;

    let report = Report::new(&summary);
    let printed = output::report(args.json, &report, report.text());
    if let Some(seed) = report.failed_seeds.first() {
        bail!(
            "{} of {} runs broke a promise; for every step of the first, keep the other options and give \
             `--seed {seed} --timeline` in place of --runs and --json",
            report.violations,
            report.runs
        );
    }
    let unreached = summary.coverage.unreached();
    ensure!(
        !args.require_coverage || unreached.is_empty(),
        "no run reached {}; raise --runs",
        unreached.join(", ")
    );
    printed
}

impl Shape {
    fn scenario(&self) -> Result<Scenario> {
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
            unsettled: self.unsettled,
            duration: self.duration,
            transactions_per_second: self.rate,
            signatures: if self.bls { Signatures::Bls } else { Signatures::StandIn },
            ..Scenario::new(count, self.adversary)
        };
        let mut config = NodeConfig::default();
        self.set
            .iter()
            .try_for_each(|set| set.apply(&mut scenario.parameters, &mut config))
            .context("--set")?;
        (scenario.pacing.slot_interval, scenario.pacing.idle_interval) =
            (config.slot_interval, config.idle_interval);
        scenario.mempool_bytes = config.mempool.max_bytes;
        scenario.dissemination = config.dissemination;
        (scenario.upload_rate, scenario.serve_rate) = (config.p2p.upload_rate, config.p2p.serve_rate);
        scenario.validate()?;
        Ok(scenario)
    }
}

impl Report {
    fn new(summary: &Summary) -> Self {
        Self {
            runs: summary.runs,
            violations: summary.failures.len(),
            committed: summary.committed,
            latency_delays: (&summary.latencies).into(),
            epoch_changes: summary.epoch_changes,
            epoch_pause_delays: (&summary.epoch_pauses).into(),
            censored_slots: summary.censored_slots,
            bytes_per_node_per_slot: summary.bytes_per_node_per_slot(),
            vote_bytes_per_node_per_slot: summary.vote_bytes_per_node_per_slot(),
            trace_hash: summary.trace_hash.to_string(),
            coverage: summary.coverage.by_name().collect(),
            failed_seeds: summary.failures.iter().map(|failure| failure.scenario.seed).collect(),
        }
    }

    fn text(&self) -> String {
        let changes = match self.epoch_changes {
            0 => "0".to_owned(),
            count => format!("{count}, pausing commits for {}", self.epoch_pause_delays),
        };
        let figures = [
            ("runs", self.runs.to_string()),
            ("violations", self.violations.to_string()),
            ("committed", format!("{} transactions", self.committed)),
            ("latency", self.latency_delays.to_string()),
            ("epoch changes", changes),
            ("censored slots", format!("{} in the worst run", self.censored_slots)),
            ("sent", format!("{} bytes a node a slot", self.bytes_per_node_per_slot)),
            ("of which votes", format!("{} bytes, certificates included", self.vote_bytes_per_node_per_slot)),
            ("trace hash", self.trace_hash.clone()),
        ];
        let reached = self.coverage.iter().filter(|(_, runs)| **runs > 0);
        let reached = reached.map(|(name, runs)| [format!("runs with {name}"), runs.to_string()]);
        output::table(figures.map(|(name, value)| [name.to_owned(), value]).into_iter().chain(reached))
    }
}
