use anyhow::{Result, bail, ensure};
use serde::Serialize;

use super::damage::Damages;
use super::faults::Inflicted;
use crate::bench::audit::Findings;
use crate::bench::load::{Outcome, SentBatch};
use crate::compare::Divergence;
use crate::output;

#[derive(Serialize)]
pub struct Report {
    seed: u64,
    #[serde(flatten)]
    inflicted: Inflicted,
    /// Transactions that a node said were committed.
    receipts: u64,
    log_size: u64,
    lost: u64,
    duplicated: u64,
    unaudited: u64,
    consistent: bool,
    divergence: Option<Divergence>,
}

impl Report {
    pub fn new(seed: u64, inflicted: Inflicted, batches: &[SentBatch], findings: Findings) -> Self {
        let Findings { lost, duplicated, unaudited, log_growth: log_size, divergence } = findings;
        let confirmed = batches.iter().filter(|batch| matches!(batch.outcome, Outcome::Committed(_)));
        let receipts = confirmed.map(|batch| batch.numbers.end - batch.numbers.start).sum();
        let consistent = divergence.is_none();
        Self { seed, inflicted, receipts, log_size, lost, duplicated, unaudited, consistent, divergence }
    }

    pub fn text(&self) -> String {
        let Inflicted { kills, whole_cluster_kills, pauses, partitions, slowdowns, .. } = self.inflicted;
        let Inflicted { wrong_clocks, damaged_files, damage, rss_mib_by_quarter, .. } = self.inflicted;
        let Damages { refused, found_by_check, recovered } = damage;
        let Self { receipts, log_size, lost, duplicated, unaudited, .. } = self;
        // A short run may have a quarter with no sample.
        let memory =
            rss_mib_by_quarter.map(|rss| if rss == 0 { "-".into() } else { rss.to_string() }).join(", ");
        let rows = [
            ("kills", format!("{kills}, with {whole_cluster_kills} rounds of every node at once")),
            (
                "other faults",
                format!(
                    "{pauses} pauses, {partitions} partitions, {slowdowns} slowdowns, {wrong_clocks} wrong clocks"
                ),
            ),
            (
                "damaged files",
                format!(
                    "{damaged_files}: {refused} refused by name, {found_by_check} found by `db check`, {recovered} recovered"
                ),
            ),
            (
                "receipts",
                format!("{receipts}: {lost} lost, {duplicated} duplicated, {unaudited} pruned unchecked"),
            ),
            (
                "logs",
                format!("{log_size} entries, {}", if self.consistent { "consistent" } else { "DIVERGENT" }),
            ),
            ("memory", format!("{memory} MiB at most, by quarter")),
        ];
        output::table(rows.map(|(label, value)| [label.to_owned(), value]))
    }

    pub fn verdict(&self) -> Result<()> {
        if let Some(divergence) = &self.divergence {
            bail!("{divergence}");
        }
        let Self { lost, duplicated, .. } = self;
        ensure!(lost + duplicated == 0, "{lost} commits were lost and {duplicated} duplicated");
        ensure!(self.receipts > 0, "nothing committed during the faults");
        Ok(())
    }
}
