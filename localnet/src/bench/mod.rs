//! `bench`: loads a cluster from outside, then checks its logs against what the clients were told.

pub mod audit;
mod chart;
mod freeze;
pub mod load;
mod meter;
mod page;
mod pauses;
pub mod plan;
mod provenance;
mod report;
pub mod workload;

use std::fs;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use futures_util::future::try_join_all;
use serde_json::json;
use sheaf_client::Client;
use sheaf_node::Credentials;
use tokio::time::Instant;

use self::freeze::Freeze;
use self::plan::{Plan, Rate};
use self::provenance::Provenance;
use self::report::Report;
use self::workload::{Workload, WorkloadKind};
use crate::cluster::{Cluster, Goal, Manner, TemporaryClusterArgs};
use crate::interrupt::Interrupt;
use crate::output;

const MAX_TX_SIZE: i64 = 1 << 20;
const DEFAULT_KEYS: u64 = 1_000_000;
const LONGEST_RUN: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Args)]
pub struct BenchArgs {
    /// Transactions a second over all nodes, or `max` to find the peak. Several make a sweep
    #[arg(long, value_name = "N|max,…", default_value = "max", value_delimiter = ',')]
    rate: Vec<Rate>,
    /// Short for --rate 1000,10000,25000,50000,75000,max
    #[arg(long, conflicts_with = "rate")]
    sweep: bool,
    /// Freeze a node during each run, as in node3@5s+1s; may be repeated
    #[arg(long, value_name = "NODE@START+LENGTH", conflicts_with = "target")]
    pause: Vec<Freeze>,
    /// Also write the results and their charts as one HTML page
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// What the transactions hold
    #[arg(long, value_enum, default_value = "bytes")]
    workload: WorkloadKind,
    /// With `--workload kv`, how many keys to draw from [default: 1000000]
    #[arg(long, value_name = "N")]
    keys: Option<NonZero<u64>>,
    /// Bytes in each transaction
    #[arg(long, value_name = "BYTES", default_value_t = 512)]
    #[arg(value_parser = value_parser!(u32).range(Workload::MIN_TX_SIZE..=MAX_TX_SIZE))]
    tx_size: u32,
    /// How long to measure
    #[arg(long, default_value = "15s", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Load before the measurement, not counted
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = humantime::parse_duration)]
    warm_up: Duration,
    /// With `--rate max`, how many transactions to keep in flight [default: 32768, fewer if large]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    in_flight: Option<u32>,
    /// Load these running nodes, and start none
    #[arg(long, value_name = "URL,…", value_delimiter = ',')]
    #[arg(conflicts_with_all = ["nodes", "app", "stakes", "set", "node_bin", "dir"])]
    #[arg(conflicts_with_all = ["latency", "regions", "slow", "jitter", "loss", "byzantine"])]
    target: Vec<String>,
    #[command(flatten)]
    credentials: Credentials,
    #[command(flatten)]
    cluster: TemporaryClusterArgs,
}

impl BenchArgs {
    /// Returns how many keys the transactions set, if they are for `kv`.
    fn keys(&self) -> Option<NonZero<u64>> {
        self.keys.or(NonZero::new(DEFAULT_KEYS)).filter(|_| self.workload == WorkloadKind::Kv)
    }
}

pub async fn run(args: BenchArgs) -> Result<()> {
    ensure!(
        args.keys.is_none() || args.workload == WorkloadKind::Kv,
        "--keys has no meaning for random bytes; leave it out, or use --workload kv"
    );
    ensure!(
        args.workload != WorkloadKind::Kv || args.tx_size >= Workload::MIN_KV_SIZE,
        "--workload kv needs room for a key and a value; give a --tx-size of at least {}",
        Workload::MIN_KV_SIZE
    );
    ensure!(!args.duration.is_zero(), "--duration is zero; give a time such as 15s");
    ensure!(
        args.duration.saturating_add(args.warm_up) <= LONGEST_RUN,
        "--duration and --warm-up come to over a day; give a shorter time"
    );
    let rates = if args.sweep { &Rate::SWEEP[..] } else { &args.rate };
    ensure!(
        args.in_flight.is_none() || rates.iter().any(|rate| matches!(rate, Rate::Max)),
        "--in-flight has no meaning at a fixed rate; leave it out, or use --rate max"
    );
    ensure!(
        args.pause.iter().all(|freeze| freeze.end() <= args.duration),
        "a --pause outlasts the run; raise --duration"
    );
    let unwritable = |path: &PathBuf| format!("cannot write {}; choose another --report", path.display());
    // Before the runs, so that none is wasted. A page that is there stays until they are done.
    if let Some(path) = &args.report {
        fs::File::options().append(true).create(true).open(path).with_context(|| unwritable(path))?;
    }
    let provenance = Provenance::now(!args.target.is_empty());
    let (mut interrupt, mut runs) = (Interrupt::catch()?, Vec::new());
    let targets = args.credentials.clients(&args.target)?;
    for &rate in rates {
        runs.push(match targets.is_empty() {
            true => on_own_cluster(&args, rate, &mut interrupt).await?,
            false => interrupt.guard(measure(&args, rate, &targets, None)).await?,
        });
    }
    let printed = match &runs[..] {
        [only] => output::report(args.cluster.json, only, only.text()),
        _ => output::report(
            args.cluster.json,
            &json!({ "runs": runs }),
            runs[0].above_faults(output::table(Report::summary(&runs))),
        ),
    };
    if let Some(path) = &args.report {
        let page = page::html(&provenance, &runs, &args.pause);
        fs::write(path, page).with_context(|| unwritable(path))?;
    }
    runs.iter().try_for_each(Report::verdict).and(printed)
}

async fn on_own_cluster(args: &BenchArgs, rate: Rate, interrupt: &mut Interrupt) -> Result<Report> {
    let is_kv = args.workload == WorkloadKind::Kv;
    let mut blueprint = args.cluster.options.blueprint(if is_kv { "kv" } else { "none" })?;
    blueprint.set.entry("tx_index".to_owned()).or_insert_with(|| is_kv.to_string());
    let (_scratch, cluster) = args.cluster.create(".localnet-bench-", blueprint)?;
    let manifest = cluster.manifest()?;
    args.pause.iter().try_for_each(|freeze| manifest.service(&freeze.node).map(drop)).context("--pause")?;
    // A byzantine node owes its clients nothing, so it is neither loaded nor judged.
    let nodes = manifest.honest().map(|node| node.client()).collect::<Result<Vec<_>>>()?;
    cluster.start(&manifest.services(), Goal::Ready, args.cluster.options.ready_timeout, interrupt).await?;
    let report = interrupt.guard(measure(args, rate, &nodes, Some(&cluster))).await;
    // The logs are about to go with the directory.
    let after = cluster.manifest()?;
    for service in manifest.services().iter().filter(|service| after.pid(service).is_none()) {
        output::progress(format_args!("{} died. Its log ends:\n{}", service.name, service.last_words(0)));
    }
    cluster.down(Manner::Kill)?;
    report
}

async fn measure(
    args: &BenchArgs,
    rate: Rate,
    nodes: &[Client],
    cluster: Option<&Cluster>,
) -> Result<Report> {
    let manifest = cluster.map(Cluster::manifest).transpose()?;
    let slowness = manifest.iter().flat_map(|manifest| manifest.honest().map(|node| manifest.slowness(node)));
    let slow_nodes = slowness.enumerate().filter(|(_, delay)| !delay.is_zero()).map(|(position, _)| position);
    let plan = Plan::new(args, rate, nodes.len(), slow_nodes.collect());
    let workload = Workload::new(fastrand::u64(..), plan.tx_size).over_keys(plan.keys);
    let first_index = audit::longest_log(nodes).await?;
    let versions = provenance::versions_of(nodes).await?;

    let duration = humantime::format_duration(plan.duration);
    output::progress(format_args!("Sending {}-byte transactions {} for {duration}", plan.tx_size, plan.rate));
    let measured_from = Instant::now() + plan.warm_up;
    let freezes = args.pause.iter().filter_map(|freeze| Some(freeze.inflict(cluster?, measured_from)));
    let (tally, _) = tokio::try_join!(load::run(&plan, workload, nodes), try_join_all(freezes))?;
    // Before the audit, whose reading is no part of the load.
    let peak_rss_mib = cluster.map(Cluster::peak_rss_mib).transpose()?.flatten();

    output::progress("Checking the logs");
    let findings = audit::run(nodes, first_index, workload, &tally.batches).await?;
    let pauses = tally.commits.pauses(nodes).await?;
    Ok(Report::new(&plan, manifest.as_ref(), &tally, findings, pauses, peak_rss_mib, versions))
}
