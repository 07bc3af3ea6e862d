use std::collections::BTreeSet;
use std::fmt;
use std::num::NonZero;

use anyhow::{Result, bail, ensure};
use hdrhistogram::Histogram;
use serde::Serialize;

use super::audit::Findings;
use super::load::{Outcome, Tally};
use super::pauses::Pauses;
use super::plan::Plan;
use super::workload::WorkloadKind;
use crate::cluster::{Faults, Manifest};
use crate::compare::Divergence;
use crate::output;

#[derive(Serialize)]
pub struct Report {
    pub rate: String,
    pub nodes: usize,
    pub tx_size: usize,
    workload: WorkloadKind,
    pub keys: Option<NonZero<u64>>,
    /// With `--target` the faults are not known.
    faults: Option<Faults>,
    #[serde(skip)]
    pub faults_in_words: Vec<String>,
    /// The versions that the nodes said they ran.
    #[serde(skip)]
    pub node_versions: BTreeSet<String>,
    pub offered_tps: f64,
    pub committed_tps: f64,
    pub latency_ms: Option<Latency>,
    pub slow_latency_ms: Option<Latency>,
    #[serde(skip)]
    pub has_slow_nodes: bool,
    /// Seconds, and transactions confirmed a second.
    #[serde(skip)]
    pub series: Vec<(f64, f64)>,
    longest_pause_ms: Pauses,
    pub committed: u64,
    warm_up_committed: u64,
    log_growth: u64,
    elapsed_s: f64,
    pub refused: u64,
    pub unconfirmed: u64,
    pub unsent: u64,
    pub lost: u64,
    pub duplicated: u64,
    pub unaudited: u64,
    pub consistent: bool,
    divergence: Option<Divergence>,
    pub peak_rss_mib: Option<f64>,
}

#[derive(Serialize)]
pub struct Latency {
    pub mean: f64,
    pub p50: f64,
    pub p99: f64,
}

impl Latency {
    fn of(micros: &Histogram<u64>) -> Option<Self> {
        let quantile = |quantile| rounded(micros.value_at_quantile(quantile) as f64 / 1000.0);
        (!micros.is_empty()).then(|| Self {
            mean: rounded(micros.mean() / 1000.0),
            p50: quantile(0.5),
            p99: quantile(0.99),
        })
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "mean {:.1} ms, p50 {:.1} ms, p99 {:.1} ms", self.mean, self.p50, self.p99)
    }
}

impl Report {
    pub fn new(
        plan: &Plan,
        manifest: Option<&Manifest>,
        tally: &Tally,
        findings: Findings,
        pauses: Pauses,
        peak_rss_mib: Option<f64>,
        node_versions: BTreeSet<String>,
    ) -> Self {
        let (mut committed, mut refused, mut unconfirmed) = (0, 0, 0);
        for batch in tally.batches.iter().filter(|batch| batch.counted) {
            let count = match batch.outcome {
                Outcome::Committed(_) => &mut committed,
                Outcome::Refused => &mut refused,
                Outcome::TimedOut | Outcome::Unknown => &mut unconfirmed,
            };
            *count += batch.numbers.end - batch.numbers.start;
        }
        let offered = committed + refused + unconfirmed + tally.unsent;
        let warm_up = tally
            .batches
            .iter()
            .filter(|batch| !batch.counted && matches!(batch.outcome, Outcome::Committed(_)));
        Self {
            rate: plan.rate.label(),
            series: tally.meter.series(),
            warm_up_committed: warm_up.map(|batch| batch.numbers.end - batch.numbers.start).sum(),
            log_growth: findings.log_growth,
            nodes: plan.nodes,
            tx_size: plan.tx_size,
            workload: plan.keys.map_or(WorkloadKind::Bytes, |_| WorkloadKind::Kv),
            keys: plan.keys,
            faults: manifest.map(|manifest| manifest.created_with.faults.clone()),
            faults_in_words: manifest.map(Manifest::faults_in_words).unwrap_or_default(),
            node_versions,
            offered_tps: rounded(offered as f64 / plan.duration.as_secs_f64()),
            committed_tps: rounded(committed as f64 / tally.elapsed.as_secs_f64()),
            latency_ms: Latency::of(&tally.latency_micros),
            slow_latency_ms: Latency::of(&tally.slow_latency_micros),
            has_slow_nodes: !plan.slow_nodes.is_empty(),
            longest_pause_ms: pauses,
            committed,
            elapsed_s: rounded(tally.elapsed.as_secs_f64()),
            refused,
            unconfirmed,
            unsent: tally.unsent,
            lost: findings.lost,
            duplicated: findings.duplicated,
            unaudited: findings.unaudited,
            consistent: findings.divergence.is_none(),
            divergence: findings.divergence,
            peak_rss_mib: peak_rss_mib.map(rounded),
        }
    }

    pub fn text(&self) -> String {
        let latency = |latency: &Option<Latency>| latency.as_ref().map_or("-".to_owned(), Latency::to_string);
        let memory = self.peak_rss_mib.map(|mib| format!("{mib:.0} MiB in the largest node"));
        let Pauses { within_epochs, at_epoch_changes: changes } = &self.longest_pause_ms;
        let mut pause = within_epochs.map_or("-".to_owned(), |pause| format!("{pause:.0} ms"));
        if let Some(longest) = changes.iter().copied().reduce(f64::max) {
            pause += &format!(" within an epoch, {longest:.0} ms in {} changes of epoch", changes.len());
        }
        let unaudited =
            (self.unaudited > 0).then(|| format!(" ({} were pruned before the check)", self.unaudited));
        let keys = self.keys.map(|keys| format!(", setting one of {keys} keys"));
        let speed = [
            ("nodes", self.nodes.to_string()),
            ("transaction", format!("{} bytes{}", self.tx_size, keys.unwrap_or_default())),
            ("offered", format!("{:.0} a second", self.offered_tps)),
            (
                "committed",
                format!("{:.0} a second ({} in {:.2} s)", self.committed_tps, self.committed, self.elapsed_s),
            ),
            ("log growth", format!("{}, with {} from the warm-up", self.log_growth, self.warm_up_committed)),
            ("latency", latency(&self.latency_ms)),
        ];
        let slow = self.has_slow_nodes.then(|| ("at slow nodes", latency(&self.slow_latency_ms)));
        let soundness = [
            ("longest pause", pause),
            ("refused", self.refused.to_string()),
            ("unconfirmed", self.unconfirmed.to_string()),
            ("unsent", self.unsent.to_string()),
            ("lost", format!("{}{}", self.lost, unaudited.unwrap_or_default())),
            ("duplicated", self.duplicated.to_string()),
            ("peak memory", memory.unwrap_or_else(|| "not measured".to_owned())),
            ("consistent", if self.consistent { "yes" } else { "NO" }.to_owned()),
        ];
        let rows = speed.into_iter().chain(slow).chain(soundness);
        self.above_faults(output::table(rows.map(|(label, value)| [label.to_owned(), value])))
    }

    /// Puts the faults that were in force under a table of figures, which mean little without them.
    pub fn above_faults(&self, table: String) -> String {
        if self.faults_in_words.is_empty() {
            table
        } else {
            format!("{table}\n\n{}", self.faults_in_words.join("\n"))
        }
    }

    /// A heading, and a row for each run.
    pub fn summary(runs: &[Self]) -> Vec<Vec<String>> {
        let has_slow_nodes = runs.iter().any(|run| run.has_slow_nodes);
        let row = |run: &Self| {
            let latency = |pick: fn(&Latency) -> f64| {
                run.latency_ms.as_ref().map_or("-".to_owned(), |latency| format!("{:.1}", pick(latency)))
            };
            let slow =
                run.slow_latency_ms.as_ref().map_or("-".to_owned(), |slow| format!("{:.1}", slow.mean));
            let cells = [
                run.rate.clone(),
                format!("{:.0}", run.committed_tps),
                latency(|latency| latency.mean),
                latency(|latency| latency.p50),
                latency(|latency| latency.p99),
                run.refused.to_string(),
                run.lost.to_string(),
                run.peak_rss_mib.map_or("-".to_owned(), |mib| format!("{mib:.0}")),
                if run.consistent && run.duplicated == 0 { "yes" } else { "NO" }.to_owned(),
            ];
            let unknown = [run.unconfirmed, run.unsent, run.unaudited].map(|count| count.to_string());
            cells.into_iter().chain(has_slow_nodes.then_some(slow)).chain(unknown).collect()
        };
        let heading =
            ["rate", "committed/s", "mean ms", "p50 ms", "p99 ms", "refused", "lost", "MiB", "consistent"];
        let heading = heading.into_iter().chain(has_slow_nodes.then_some("slow mean ms"));
        let heading = heading.chain(["unconfirmed", "unsent", "unaudited"]);
        [heading.map(str::to_owned).collect()].into_iter().chain(runs.iter().map(row)).collect()
    }

    /// Fails if the cluster broke a promise, or if there was nothing to measure.
    pub fn verdict(&self) -> Result<()> {
        if let Some(divergence) = &self.divergence {
            bail!("{divergence}");
        }
        ensure!(self.lost == 0, "{} accepted transactions are missing from the log", self.lost);
        ensure!(self.duplicated == 0, "{} transactions are in the log more than once", self.duplicated);
        ensure!(self.committed > 0, "nothing committed; check that the nodes are ready, or run for longer");
        Ok(())
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}
