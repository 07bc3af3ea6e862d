//! Turns the machines' reports into log lines, metrics, and what the API shows.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sheaf_consensus::ReplicaStatus;
use sheaf_ledger::Probations;
use sheaf_node_core::diagnosis::Milestones;
use sheaf_node_core::{EpochContext, Receipts, Report};
use sheaf_shred::Route;
use sheaf_types::{Slot, Time, ValidatorIndex};
use tokio::sync::{Notify, watch};

use crate::head::Head;
use crate::metrics::{GUEST_LABEL, Metrics};
use crate::parts::WallClock;
use crate::waiters::Waiters;

const REMEMBERED_DEAD_BLOCKS: usize = 1024;
/// A validator's penalties double, and so space their warnings out. Guests can change keys, so they share this ration.
const GUEST_WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) struct Reporter {
    pub metrics: Metrics,
    pub head: watch::Sender<Head>,
    pub waiters: Arc<Waiters>,
    pub milestones: Mutex<Milestones>,
    pub idle_interval: Duration,
    /// The machines' clock read zero at this instant.
    started: Instant,
    /// The last few broken blocks, newest first.
    pub dead_blocks: Mutex<VecDeque<(Slot, ValidatorIndex)>>,
    /// A verified snapshot waits for the node to stop.
    pub snapshot_staged: Notify,
    pub wall_clock: WallClock,
    next_guest_warning: Mutex<Time>,
}

impl Reporter {
    pub fn new(metrics: Metrics, head: Head, wall_clock: WallClock, idle_interval: Duration) -> Self {
        let (waiters, milestones, dead_blocks, snapshot_staged) = Default::default();
        let (head, started) = (watch::Sender::new(head), Instant::now());
        Self {
            metrics,
            head,
            waiters,
            milestones,
            idle_interval,
            started,
            dead_blocks,
            snapshot_staged,
            wall_clock,
            next_guest_warning: Mutex::default(),
        }
    }

    pub fn time(&self) -> Time {
        Time(self.started.elapsed())
    }

    pub fn publish(&self, report: Report) {
        let metrics = &self.metrics;
        self.milestones.lock().note(&report, self.idle_interval, self.time());
        match report {
            Report::Discarded(reason) => metrics.count_drop(reason),
            Report::PieceRejected(reason) => metrics.count_drop(&reason.to_string()),
            Report::EarlyFrame | Report::SlotPastEpoch(_) => {}
            // These reach operators through the diagnosis.
            Report::Guardian(_) | Report::Stranded(_) | Report::SlotTimed { .. } | Report::Surveyed(_) => {}
            Report::Throttled => metrics.throttled.inc(),
            Report::FrameHeld => metrics.held_frames.inc(),
            Report::Distrusted { key, validator, offence, penalty } => {
                let peer = validator.as_deref().unwrap_or(GUEST_LABEL);
                metrics.distrusted.with_label_values(&[peer]).inc();
                if validator.is_some() || self.may_warn_of_guest() {
                    tracing::warn!(peer, %key, "a peer sent {offence}, so its votes are ignored for {penalty:?}");
                }
            }
            Report::ShredRelayed => metrics.relayed.inc(),
            Report::PieceForwarded => metrics.forwarded_pieces.inc(),
            Report::BlockRepaired => metrics.repaired.inc(),
            Report::BlockProposed(Route::Relay) => metrics.proposed.with_label_values(&["relay"]).inc(),
            Report::BlockProposed(Route::Direct) => metrics.proposed.with_label_values(&["direct"]).inc(),
            Report::Forwarded(count) => metrics.forwarded.inc_by(count as u64),
            Report::Evicted(ids) => {
                tracing::warn!(
                    count = ids.len(),
                    "the application now refuses accepted transactions, so they are dropped"
                );
                self.waiters.abandon(&ids);
            }
            Report::Requeued(count) => metrics.requeued.inc_by(count as u64),
            Report::BlockDead { context, lane, slot, cause } => {
                let validator = context.committee.name(lane);
                tracing::debug!(validator, slot = slot.0, "a block is broken: {cause}");
                metrics.dead_slots.with_label_values(&[validator]).inc();
                let mut dead = self.dead_blocks.lock();
                dead.truncate(REMEMBERED_DEAD_BLOCKS - 1);
                dead.push_front((slot, lane));
            }
            Report::Equivocation { is_stored: false, .. } => {}
            Report::Equivocation { accusation, .. } => {
                let (validator, evidence) = (accusation.validator.as_str(), &accusation.evidence);
                let (slot, kind) = (evidence.slot().0, evidence.kind());
                tracing::warn!(
                    validator,
                    slot,
                    "a validator signed two versions of a {kind}; see /v1/evidence"
                );
            }
            Report::EvidenceHeld { validator, kind, count } => {
                metrics.evidence.with_label_values(&[&validator, kind]).set(count as i64)
            }
            Report::ReplicaChanged { before, after } => self.on_replica_changed(before, after),
            Report::EpochOpened { context, has_new_validators, .. } => {
                self.on_epoch(&context, has_new_validators)
            }
            Report::EpochEntered { context, draft } => self.head.send_modify(|head| {
                (head.committee, head.me) = (context.committee.clone(), context.me);
                (head.applied, head.draft) = (None, draft);
            }),
            Report::Logged(size) => {
                metrics.log_size.set(size as i64);
                self.head.send_modify(|head| head.log_size = head.log_size.max(size));
            }
            Report::Applied { context, record } => {
                metrics.observe_slot(&record, &context.committee, (self.wall_clock)());
                let deferred = Head::deferred_after(&record, &context.committee);
                self.on_deferred(&deferred);
                self.head.send_modify(|head| {
                    head.deferred = deferred;
                    head.log_size = head.log_size.max(record.log_size);
                    head.draft = record.draft.clone().unwrap_or_else(|| head.draft.clone());
                    head.applied = Some(record);
                });
            }
            Report::Receipts(receipts) => self.on_receipts(&receipts),
            Report::CheckpointStored(certified) => {
                metrics.checkpoint_slot.set(certified.checkpoint.slot.0 as i64);
                self.head.send_modify(|head| head.checkpoint = Some(certified));
            }
            Report::GuardianRefused { refusal, is_out_of_step } => {
                metrics.guardian_refusals.inc();
                // A guardian that is out of step is reported as not signing.
                if !is_out_of_step {
                    tracing::warn!("the guardian refused to sign: {refusal}");
                }
            }
            Report::Pruned { first_index } => metrics.first_index.set(first_index as i64),
            Report::FetchingSnapshot { manifest, on_disk } => {
                let (epoch, chunks) = (manifest.epoch.0, manifest.chunks.len());
                tracing::info!(epoch, chunks, on_disk, "too far behind to replay; fetching a snapshot");
            }
            Report::FalseSnapshot { epoch, cause } => {
                tracing::warn!(
                    epoch = epoch.0,
                    "peers sent a false snapshot, and others will be tried: {cause}"
                )
            }
            Report::SnapshotStaged => self.snapshot_staged.notify_one(),
            Report::SnapshotNotMade(error) => tracing::warn!("cannot make a snapshot for a peer: {error:#}"),
        }
    }

    fn may_warn_of_guest(&self) -> bool {
        let (now, mut next) = (self.time(), self.next_guest_warning.lock());
        let is_due = *next <= now;
        if is_due {
            *next = now + GUEST_WARNING_INTERVAL;
        }
        is_due
    }

    fn on_replica_changed(&self, before: ReplicaStatus, after: ReplicaStatus) {
        match (before.is_syncing, after.is_syncing) {
            (false, true) => tracing::info!(decided = after.decided.0, "behind the network; catching up"),
            (true, false) => tracing::info!(decided = after.decided.0, "caught up"),
            _ => {}
        }
        self.metrics.decided_slot.set(after.decided.0 as i64);
        self.metrics.open_slots.set(after.open_slots as i64);
        self.metrics.awaiting_repair.set(after.blocks_awaiting_repair as i64);
        self.metrics.syncing.set(after.is_syncing.into());
        self.metrics.signing.set(after.can_sign.into());
    }

    fn on_deferred(&self, deferred: &Probations) {
        let before = &self.head.borrow().deferred;
        for (validator, probation) in deferred {
            self.metrics.deferred.with_label_values(&[validator]).set(1);
            if !before.contains_key(validator) {
                tracing::info!(
                    validator,
                    "slots no longer wait for a validator: {}",
                    probation.cause.description()
                );
            }
        }
        for validator in before.keys().filter(|validator| !deferred.contains_key(*validator)) {
            self.metrics.deferred.with_label_values(&[validator]).set(0);
            tracing::info!(validator, "a validator is no longer deferred");
        }
    }

    fn on_epoch(&self, context: &EpochContext, has_new_validators: bool) {
        self.metrics.enter(context);
        let (epoch, waypoint) = (context.epoch().0, context.committee.opening().waypoint());
        let (validators, is_validator) = (context.committee.size(), context.is_validator());
        match has_new_validators {
            true => tracing::info!(epoch, validators, is_validator, %waypoint, "the validators have changed"),
            false => tracing::debug!(epoch, %waypoint, "a new epoch"),
        }
    }

    fn on_receipts(&self, receipts: &Receipts) {
        if receipts.is_own {
            let age_ms = (self.wall_clock)().saturating_sub(receipts.logged.block.header().timestamp_ms);
            self.metrics.block_commit_seconds.observe(age_ms as f64 / 1000.0);
        }
        self.waiters.resolve(receipts);
        self.metrics.duplicates.inc_by(receipts.logged.copies.len() as u64);
    }
}
