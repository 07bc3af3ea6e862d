//! `localnet sim`: the deterministic simulator.

mod report;
mod shape;
mod size;

use std::num::NonZero;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use clap::{Args, value_parser};
use sheaf_sim::{Scenario, run_all};

use self::report::Report;
use self::shape::Shape;
use crate::delays::DelayOptions;
use crate::output;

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
    // These stay outside `Shape`, as clap leaves a group empty if it has another inside it.
    #[command(flatten)]
    delays: DelayOptions,
    /// Let each seed choose the size, stakes, adversary, parameters and timing, as `make soak` does
    #[arg(long, conflicts_with_all = ["Shape", "DelayOptions"])]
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

pub fn run(args: SimArgs) -> Result<()> {
    let shaped = args.shape.scenario(&args.delays)?;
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
