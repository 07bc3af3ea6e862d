//! What the runs came to, as a table and as JSON.

use std::collections::BTreeMap;

use serde::Serialize;
use sheaf_sim::{Latencies, Summary};

use crate::output;

#[derive(Serialize)]
pub struct Report {
    pub runs: u64,
    pub violations: usize,
    committed: u64,
    /// These were accepted and had no receipt when their run ended, so they are in no latency.
    uncommitted: u64,
    /// This and `latency_ms` leave out the clients of slow nodes.
    latency_delays: Latency,
    latency_ms: Latency,
    slow_latency_ms: Option<Latency>,
    censored_slots: u64,
    /// How often a lane that is not faulty was deferred.
    honest_deferrals: u64,
    /// The longest wait of an honest transaction on a settled network, as a share of its bound.
    longest_wait_share: f64,
    bytes_per_node_per_slot: u64,
    vote_bytes_per_node_per_slot: u64,
    epoch_changes: u64,
    epoch_pause_delays: Latency,
    trace_hash: String,
    /// How many runs reached each rare path.
    coverage: BTreeMap<&'static str, u64>,
    pub failed_seeds: Vec<u64>,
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

impl Latency {
    fn text(&self, unit: &str) -> String {
        format!("mean {:.2}, p50 {:.2}, p99 {:.2} {unit}", self.mean, self.p50, self.p99)
    }
}

impl Report {
    pub fn new(summary: &Summary) -> Self {
        Self {
            runs: summary.runs,
            violations: summary.failures.len(),
            committed: summary.committed,
            uncommitted: summary.uncommitted,
            latency_delays: (&summary.latencies).into(),
            latency_ms: (&summary.latencies_ms).into(),
            slow_latency_ms: (!summary.slow_latencies_ms.is_empty())
                .then(|| (&summary.slow_latencies_ms).into()),
            epoch_changes: summary.epoch_changes,
            epoch_pause_delays: (&summary.epoch_pauses).into(),
            censored_slots: summary.censored_slots,
            honest_deferrals: summary.honest_deferrals,
            longest_wait_share: summary.longest_wait_share,
            bytes_per_node_per_slot: summary.bytes_per_node_per_slot(),
            vote_bytes_per_node_per_slot: summary.vote_bytes_per_node_per_slot(),
            trace_hash: summary.trace_hash.to_string(),
            coverage: summary.coverage.by_name().collect(),
            failed_seeds: summary.failures.iter().map(|failure| failure.scenario.seed).collect(),
        }
    }

    pub fn text(&self) -> String {
        let changes = match self.epoch_changes {
            0 => "0".to_owned(),
            count => {
                format!("{count}, pausing commits for {}", self.epoch_pause_delays.text("message delays"))
            }
        };
        let outcome = [
            ("runs", self.runs.to_string()),
            ("violations", self.violations.to_string()),
            ("committed", format!("{} transactions", self.committed)),
            ("uncommitted", format!("{} transactions", self.uncommitted)),
            ("latency", self.latency_delays.text("message delays")),
            ("in time", self.latency_ms.text("ms")),
        ];
        let slow = self.slow_latency_ms.as_ref().map(|latency| ("at slow nodes", latency.text("ms")));
        let details = [
            ("epoch changes", changes),
            ("censored slots", format!("{} in the worst run", self.censored_slots)),
            ("honest deferrals", self.honest_deferrals.to_string()),
            ("longest wait", format!("{:.0}% of its bound", 100.0 * self.longest_wait_share)),
            ("sent", format!("{} bytes a node a slot", self.bytes_per_node_per_slot)),
            ("of which votes", format!("{} bytes, certificates included", self.vote_bytes_per_node_per_slot)),
            ("trace hash", self.trace_hash.clone()),
        ];
        let reached = self.coverage.iter().filter(|(_, runs)| **runs > 0);
        let reached = reached.map(|(name, runs)| [format!("runs with {name}"), runs.to_string()]);
        let figures = outcome.into_iter().chain(slow).chain(details);
        output::table(figures.map(|(name, value)| [name.to_owned(), value]).chain(reached))
    }
}
