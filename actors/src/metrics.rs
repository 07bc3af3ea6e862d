//! The node's Prometheus metrics.

use prometheus::core::Collector;
use prometheus::{
    Gauge, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, PullingGauge,
    Registry, Result, exponential_buckets,
};
use sheaf_ledger::SlotRecord;
use sheaf_node_core::{EpochContext, SharedMempool};
use sheaf_types::{Committee, Position, Round, View};

const DECISION_PATHS: [&str; 4] = ["unanimous", "early", "low", "later_view"];

/// Says in one word how a slot was decided: by the first view's `unanimous` round, `early` or `low`, or in a
/// `later_view`.
pub fn decision_path(decided_at: Position) -> &'static str {
    let [unanimous, early, low, later_view] = DECISION_PATHS;
    match (decided_at.view, decided_at.round) {
        (View::FIRST, Round::FIRST) => unanimous,
        (View::FIRST, Round(2)) => early,
        (View::FIRST, _) => low,
        _ => later_view,
    }
}

/// Guests share this label, which can be no validator's name.
pub(crate) const GUEST_LABEL: &str = "(guest)";

pub(crate) struct Metrics {
    pub epoch: IntGauge,
    pub validators: IntGauge,
    pub checkpoint_slot: IntGauge,
    pub signing: IntGauge,
    pub is_validator: IntGauge,
    pub forwarded: IntCounter,
    pub log_size: IntGauge,
    pub first_index: IntGauge,
    pub applied_slot: IntGauge,
    pub decided_slot: IntGauge,
    pub open_slots: IntGauge,
    pub syncing: IntGauge,
    pub slots: IntCounterVec,
    pub demotions: IntCounterVec,
    pub omitted_blocks: IntCounterVec,
    pub deferred: IntGaugeVec,
    pub forwarded_pieces: IntCounter,
    pub duplicates: IntCounter,
    pub accepted: IntCounter,
    pub refused: IntCounter,
    pub requeued: IntCounter,
    pub clock_offset: Gauge,
    pub block_commit_seconds: Histogram,
    pub proposed: IntCounterVec,
    pub relayed: IntCounter,
    pub evidence: IntGaugeVec,
    pub throttled: IntCounter,
    pub held_frames: IntCounter,
    pub distrusted: IntCounterVec,
    pub dropped: IntCounterVec,
    pub dead_slots: IntCounterVec,
    pub awaiting_repair: IntGauge,
    pub repaired: IntCounter,
    pub guardian_refusals: IntCounter,
    pub guardian_sync_seconds: Histogram,
    pub storage_sync_seconds: Histogram,
    pub storage_backlog_bytes: IntGauge,
}

impl Metrics {
    pub fn register(registry: &Registry, mempool: SharedMempool) -> Result<Self> {
        fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> Result<M> {
            registry.register(Box::new(metric.clone())).map(|()| metric)
        }
        let opts = |name: &str, help: &str| Opts::new(name, help).namespace("sheaf");
        let gauge = |name, help| add(registry, IntGauge::with_opts(opts(name, help))?);
        let counter = |name, help| add(registry, IntCounter::with_opts(opts(name, help))?);
        let counters = |name, label, help| add(registry, IntCounterVec::new(opts(name, help), &[label])?);
        // 100 µs to 20 s, each bucket 1.5 times the last.
        let seconds = |name, help| {
            let buckets = exponential_buckets(0.0001, 1.5, 31)?;
            add(registry, Histogram::with_opts(HistogramOpts::from(opts(name, help)).buckets(buckets))?)
        };
        let used_bytes = Box::new(move || mempool.lock().used_bytes() as f64);
        add(
            registry,
            PullingGauge::new("sheaf_mempool_bytes", "Bytes accepted and not yet committed", used_bytes)?,
        )?;
        Ok(Self {
            epoch: gauge("epoch", "The current epoch")?,
            validators: gauge("validators", "Validators in the current epoch")?,
            checkpoint_slot: gauge("checkpoint_slot", "The slot of the latest certified checkpoint")?,
            is_validator: gauge("is_validator", "1 while this node is in the validator set")?,
            signing: gauge("signing", "1 while this node is a validator and its guardian signs")?,
            forwarded: counter("forwarded_transactions_total", "Transactions handed to a validator")?,
            log_size: gauge("log_size", "Transactions in the log")?,
            first_index: gauge("first_index", "The oldest log entry that is not pruned")?,
            applied_slot: gauge("applied_slot", "The last slot that the application has run")?,
            decided_slot: gauge("decided_slot", "The slot up to which every decision is known")?,
            open_slots: gauge("open_slots", "Slots that have begun and are undecided")?,
            syncing: gauge("syncing", "1 while this node is catching up")?,
            slots: counters("slots_total", "path", "Slots applied, by how they were decided")?,
            demotions: counters("demotions_total", "validator", "Slots that were cut short at a validator")?,
            omitted_blocks: counters(
                "omitted_blocks_total",
                "validator",
                "Slots without a block from a validator",
            )?,
            deferred: add(
                registry,
                IntGaugeVec::new(
                    opts("deferred", "1 while slots do not wait for a validator's blocks"),
                    &["validator"],
                )?,
            )?,
            forwarded_pieces: counter(
                "forwarded_pieces_total",
                "Pieces of other validators' blocks passed on to peers that find them late",
            )?,
            duplicates: counter(
                "duplicate_transactions_total",
                "Delivered transactions that were already in the log",
            )?,
            accepted: counter("mempool_accepted_total", "Transactions accepted from clients")?,
            refused: counter("mempool_refused_total", "Transactions refused")?,
            requeued: counter(
                "mempool_requeued_total",
                "Transactions that needed another block because theirs was lost",
            )?,
            clock_offset: add(
                registry,
                Gauge::with_opts(opts(
                    "clock_offset_seconds",
                    "This node's clock less ledger time, at the last slot",
                ))?,
            )?,
            block_commit_seconds: seconds("block_commit_seconds", "From building a block to applying it")?,
            proposed: counters(
                "proposed_blocks_total",
                "route",
                "This node's blocks, by how they were sent",
            )?,
            relayed: counter("relayed_shreds_total", "Other validators' shreds passed on")?,
            evidence: add(
                registry,
                IntGaugeVec::new(opts("evidence", "Proofs of equivocation held"), &["validator", "kind"])?,
            )?,
            throttled: counter(
                "throttled_requests_total",
                "Times that a peer's request waited for its allowance",
            )?,
            held_frames: counter(
                "held_frames_total",
                "Frames that waited for their sender's share of the consensus thread",
            )?,
            distrusted: counters(
                "distrusted_total",
                "validator",
                "Penalties for sending what no honest node sends",
            )?,
            dropped: counters("dropped_packets_total", "reason", "Packets from peers that were of no use")?,
            dead_slots: counters("dead_slots_total", "validator", "Broken blocks that a validator signed")?,
            awaiting_repair: gauge("blocks_awaiting_repair", "Blocks that are needed and not here")?,
            repaired: counter("repaired_blocks_total", "Blocks fetched by id")?,
            guardian_refusals: counter(
                "guardian_refusals_total",
                "Requests that the guardian would not sign",
            )?,
            guardian_sync_seconds: seconds(
                "guardian_sync_seconds",
                "Time for the guardian to sign a batch and make its record durable",
            )?,
            storage_sync_seconds: seconds("storage_sync_seconds", "Time to make a batch of writes durable")?,
            storage_backlog_bytes: gauge("storage_backlog_bytes", "Bytes waiting to be written")?,
        })
    }

    /// A series that first appears at 1 shows no increase, so each starts at 0.
    pub fn enter(&self, context: &EpochContext) {
        let committee = &context.committee;
        self.is_validator.set(context.is_validator().into());
        self.epoch.set(committee.epoch().0 as i64);
        self.validators.set(committee.size() as i64);
        DECISION_PATHS.iter().for_each(|path| _ = self.slots.with_label_values(&[path]));
        self.dropped.with_label_values(&["malformed"]);
        self.distrusted.with_label_values(&[GUEST_LABEL]);
        for name in committee.members().iter().map(|member| member.name.as_str()) {
            for counters in [&self.demotions, &self.omitted_blocks, &self.dead_slots, &self.distrusted] {
                counters.with_label_values(&[name]);
            }
            self.deferred.with_label_values(&[name]);
            ["block", "vote"].iter().for_each(|kind| _ = self.evidence.with_label_values(&[name, kind]));
        }
    }

    pub fn observe_slot(&self, record: &SlotRecord, committee: &Committee, clock_ms: u64) {
        let end = &record.end;
        self.log_size.set(record.log_size as i64);
        self.applied_slot.set(end.slot().0 as i64);
        self.clock_offset.set(clock_ms.wrapping_sub(record.time_ms) as i64 as f64 / 1000.0);
        self.slots.with_label_values(&[decision_path(end.decided_at)]).inc();
        if let Some(demoted) = end.demoted() {
            self.demotions.with_label_values(&[committee.name(demoted)]).inc();
        }
        for (position, validator) in end.ranking.iter().enumerate() {
            if !matches!(end.value.get(position), Some(Some(_))) {
                self.omitted_blocks.with_label_values(&[committee.name(*validator)]).inc();
            }
        }
    }

    pub fn count_drop(&self, reason: &str) {
        self.dropped.with_label_values(&[reason]).inc();
    }
}
