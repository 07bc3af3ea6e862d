//! What one run or many came to.

use std::collections::BTreeMap;
use std::fmt;

use sheaf_types::Digest;

use crate::{Coverage, Scenario, Violation};

/// Latencies are counted in this many steps to their unit.
const STEPS_PER_UNIT: f64 = 100.0;

#[derive(Debug)]
pub struct Summary {
    pub runs: u64,
    /// At most one a run, as a run ends at its first violation.
    pub failures: Vec<Failure>,
    /// Transactions in the log.
    pub committed: u64,
    /// From a transaction's submission to its receipt at the same node, in message delays. Slow nodes are left out.
    pub latencies: Latencies,
    /// The same latencies, in milliseconds.
    pub latencies_ms: Latencies,
    /// The latencies at slow nodes, in milliseconds.
    pub slow_latencies_ms: Latencies,
    /// The transactions that honest nodes had accepted, and that had no receipt when a run ended. They are in none
    /// of the latencies. Where the network is quick enough for liveness to be promised, any is a violation.
    pub uncommitted: u64,
    /// The worst epoch's count of slots that omit an honest block once the network has settled.
    pub censored_slots: u64,
    /// The longest wait of an honest validator's transaction on a settled network, as a share of its bound.
    pub longest_wait_share: f64,
    /// How often the lane of a validator that is not faulty was deferred.
    pub honest_deferrals: u64,
    pub epoch_changes: u64,
    /// From a node's applying an epoch's last slot to its applying the next slot, once the network has settled.
    pub epoch_pauses: Latencies,
    pub coverage: Coverage,
    /// Commits to every packet, when it was sent and when it arrived.
    pub trace_hash: Digest,
    pub(crate) honest_bytes_sent: u64,
    pub(crate) vote_bytes_sent: u64,
    /// Delivered slots, times honest validators.
    pub(crate) node_slots: u64,
    /// The transaction bytes in honest validators' blocks, and the bytes that they sent of those blocks.
    pub(crate) proposed_bytes: u64,
    pub(crate) uploaded_bytes: u64,
}

impl Summary {
    pub(crate) fn of_no_runs() -> Self {
        Self {
            runs: 0,
            failures: Vec::new(),
            committed: 0,
            latencies: Latencies::default(),
            latencies_ms: Latencies::default(),
            slow_latencies_ms: Latencies::default(),
            uncommitted: 0,
            censored_slots: 0,
            longest_wait_share: 0.0,
            honest_deferrals: 0,
            epoch_changes: 0,
            epoch_pauses: Latencies::default(),
            coverage: Coverage::default(),
            trace_hash: Digest([0; 32]),
            honest_bytes_sent: 0,
            vote_bytes_sent: 0,
            node_slots: 0,
            proposed_bytes: 0,
            uploaded_bytes: 0,
        }
    }

    /// What an honest node sends, in encoded bytes.
    pub fn bytes_per_node_per_slot(&self) -> u64 {
        self.honest_bytes_sent.checked_div(self.node_slots).unwrap_or(0)
    }

    /// The part of that which is votes and certificates.
    pub fn vote_bytes_per_node_per_slot(&self) -> u64 {
        self.vote_bytes_sent.checked_div(self.node_slots).unwrap_or(0)
    }

    /// What honest proposers send of their own blocks, resends and empty blocks included, for each byte of
    /// transactions in them. What they relay for others is not counted. `None` if there were no transactions.
    pub fn upload_multiple(&self) -> Option<f64> {
        (self.proposed_bytes > 0).then(|| self.uploaded_bytes as f64 / self.proposed_bytes as f64)
    }

    /// The order matters to the trace hash.
    pub(crate) fn merge(&mut self, next: Self) {
        self.runs += next.runs;
        self.failures.extend(next.failures);
        self.committed += next.committed;
        self.latencies.merge(next.latencies);
        self.latencies_ms.merge(next.latencies_ms);
        self.slow_latencies_ms.merge(next.slow_latencies_ms);
        self.uncommitted += next.uncommitted;
        self.longest_wait_share = self.longest_wait_share.max(next.longest_wait_share);
        self.honest_deferrals += next.honest_deferrals;
        self.epoch_changes += next.epoch_changes;
        self.epoch_pauses.merge(next.epoch_pauses);
        self.censored_slots = self.censored_slots.max(next.censored_slots);
        self.coverage.merge(&next.coverage);
        self.trace_hash = Digest::of("sheaf/sim-traces", &(self.trace_hash, next.trace_hash));
        self.honest_bytes_sent += next.honest_bytes_sent;
        self.vote_bytes_sent += next.vote_bytes_sent;
        self.node_slots += next.node_slots;
        self.proposed_bytes += next.proposed_bytes;
        self.uploaded_bytes += next.uploaded_bytes;
    }
}

/// Durations, all in one unit: mean one-way delays, or milliseconds.
#[derive(Debug, Default)]
pub struct Latencies(BTreeMap<u64, u64>);

impl Latencies {
    pub(crate) fn record(&mut self, latency: f64) {
        *self.0.entry((latency * STEPS_PER_UNIT).round() as u64).or_default() += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns zero if nothing committed, as does [`Latencies::quantile`].
    pub fn mean(&self) -> f64 {
        let steps = self.0.iter().fold(0.0, |sum, (steps, count)| sum + *steps as f64 * *count as f64);
        (steps / self.count().max(1) as f64).round() / STEPS_PER_UNIT
    }

    pub fn quantile(&self, quantile: f64) -> f64 {
        let (rank, mut seen) = (quantile * self.count() as f64, 0);
        let reached = self.0.iter().find(|(_, count)| {
            seen += **count;
            seen as f64 >= rank
        });
        reached.map_or(0.0, |(steps, _)| *steps as f64 / STEPS_PER_UNIT)
    }

    fn merge(&mut self, other: Self) {
        for (steps, count) in other.0 {
            *self.0.entry(steps).or_default() += count;
        }
    }

    fn count(&self) -> u64 {
        self.0.values().sum()
    }
}

/// A run that broke a promise. It displays as the seed, the violation and what led to it.
#[derive(Debug)]
pub struct Failure {
    pub scenario: Scenario,
    pub violation: Violation,
    pub timeline: Vec<String>,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.scenario)?;
        self.timeline.iter().try_for_each(|line| writeln!(f, "  {line}"))?;
        write!(f, "violation in seed {}: {}", self.scenario.seed, self.violation)
    }
}
