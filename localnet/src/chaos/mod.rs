//! `chaos`: real nodes under load and a seeded run of faults, and then every receipt against every log.

mod damage;
mod faults;
mod harm;
mod report;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use futures_util::future::try_join_all;

use self::faults::Tormentor;
use self::report::Report;
use crate::bench::load::{self, Outcome};
use crate::bench::plan::Plan;
use crate::bench::{audit, workload::Workload};
use crate::cluster::{Cluster, Goal, Manner, TemporaryClusterArgs};
use crate::interrupt::Interrupt;
use crate::output;

const LONGEST_RUN: Duration = Duration::from_secs(24 * 60 * 60);
/// The whole log is needed to check every receipt, and faults should meet changes of epoch.
const SETTINGS: [(&str, &str); 2] = [("retain_epochs", "0"), ("epoch_duration", "20s")];

#[derive(Args)]
pub struct ChaosArgs {
    /// Decides the faults and their order. Timing differs from run to run
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// How long the faults go on
    #[arg(long, default_value = "1m", value_parser = humantime::parse_duration)]
    duration: Duration,
    /// Transactions a second over all nodes
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = value_parser!(u64).range(1..=1_000_000))]
    rate: u64,
    #[command(flatten)]
    cluster: TemporaryClusterArgs,
}

pub async fn run(args: ChaosArgs) -> Result<()> {
    ensure!(
        !args.duration.is_zero() && args.duration <= LONGEST_RUN,
        "give a --duration of up to a day, such as 2m"
    );
    let (mut interrupt, mut blueprint) = (Interrupt::catch()?, args.cluster.options.blueprint("kv")?);
    for (key, value) in SETTINGS {
        blueprint.set.entry(key.into()).or_insert(value.into());
    }
    let (scratch, cluster) = args.cluster.create(".localnet-chaos-", blueprint)?;
    cluster
        .start(
            &cluster.manifest()?.services(),
            Goal::Ready,
            args.cluster.options.ready_timeout,
            &mut interrupt,
        )
        .await?;
    let outcome = tokio::select! {
        report = torment(&args, &cluster) => Some(report),
        () = interrupt.arrived() => None,
    };
    cluster.down(Manner::Kill)?;
    let verdict = outcome.context("interrupted")?.and_then(|report| {
        let printed = output::report(args.cluster.json, &report, report.text());
        report.verdict().and(printed)
    });
    verdict
        .with_context(|| format!("the run failed, and its cluster is kept in {}", scratch.keep().display()))
}

async fn torment(args: &ChaosArgs, cluster: &Cluster) -> Result<Report> {
    let nodes = cluster.manifest()?.honest().map(|node| node.client()).collect::<Result<Vec<_>>>()?;
    let plan = Plan::steady(args.rate, args.duration, nodes.len());
    let workload = Workload::new(args.seed, plan.tx_size);
    let tormentor = Tormentor::new(cluster, args.seed, args.cluster.options.ready_timeout)?;
    let (mut tally, inflicted) =
        tokio::try_join!(load::run(&plan, workload, &nodes), tormentor.run(args.duration))?;

    output::progress("Checking that every node commits, and then the logs");
    let last_words = nodes.iter().map(|node| async {
        let committed = node
            .submit_and_wait(format!("after-chaos={}", node.url()), args.cluster.options.ready_timeout)
            .await;
        committed.with_context(|| format!("{} does not commit after the faults", node.url()))
    });
    try_join_all(last_words).await?;
    // A node that was killed owes nothing for what it had only accepted.
    tally.batches.iter_mut().filter(|batch| matches!(batch.outcome, Outcome::TimedOut)).for_each(|batch| {
        batch.outcome = Outcome::Unknown;
    });
    let findings = audit::run(&nodes, 0, workload, &tally.batches).await?;
    Ok(Report::new(args.seed, inflicted, &tally.batches, findings))
}
