//! What nodes make of the decided slots: their logs, their checkpoints, and the epochs that those open.

use std::sync::Arc;

use sheaf_consensus::Halt;
use sheaf_ledger::{Applied, Placement, SlotRecord};
use sheaf_node_core::LoggedBlock;
use sheaf_types::{Checkpoint, Committee, Epoch, Feature, Parameters, Slot, Time, TxId};

use super::Audit;
use super::epoch::EpochAudit;
use crate::{Host, Milestone, Scenario, Violation};

impl Audit {
    pub fn on_admitted(&mut self, host: Host, id: TxId) {
        self.log.on_admitted(host, id);
    }

    pub fn on_accepted_after(&mut self, host: Host, id: TxId, predecessor: TxId) {
        if !self.cast.is_faulty(host) {
            self.log.on_accepted_after(host, id, predecessor);
        }
    }

    pub fn on_copied(&mut self, id: TxId) {
        self.log.on_copied(id);
    }

    pub fn on_appended(&mut self, host: Host, logged: &LoggedBlock) {
        if self.cast.is_faulty(host) {
            return;
        }
        if !logged.copies.is_empty() {
            self.count(Milestone::SkippedCopy);
        }
        let proposer = self.host_at(logged.segment.epoch, logged.segment.block.lane);
        if proposer
            .is_some_and(|proposer| self.deferred.contains(&proposer) && !self.cast.is_faulty(proposer))
        {
            self.count(Milestone::AttestedBlock);
        }
        let checked =
            self.log.on_appended(host, logged, proposer.filter(|proposer| !self.cast.is_faulty(*proposer)));
        self.keep(checked);
    }

    pub fn on_slot_end(&mut self, host: Host, record: &SlotRecord) {
        if self.cast.is_faulty(host) {
            return;
        }
        let end = &record.end;
        if end.slot() > self.log.last_slot() {
            if end.demoted().is_some() {
                self.count(Milestone::Demotion);
            }
            if record.window_start > 0 {
                self.count(Milestone::WindowMoved);
            }
            let mut entries = end.ranking.iter().zip(end.value.iter());
            if entries.any(|(lane, id)| id.is_some_and(|id| end.tips[lane.as_usize()].id != id)) {
                self.count(Milestone::VoidBlock);
            }
            self.watch_deferral(record);
            let EpochAudit { fairness, committee, .. } = &mut self.epochs[record.epoch.0 as usize];
            let deferred = record.deferral.schedule.deferred_in(end.slot());
            let checked = fairness.on_slot_end(end, deferred, self.settled, self.newest_proposal, committee);
            if !fairness.were_all_punctual() {
                self.count(Milestone::LateEntry);
            }
            self.keep(checked);
        }
        let parameters = self.epochs[record.epoch.0 as usize].committee.parameters();
        let checked = self.log.on_slot_end(host, record, parameters);
        self.keep(checked);
    }

    fn watch_deferral(&mut self, record: &SlotRecord) {
        let (end, committee) = (&record.end, self.committee(record.epoch));
        let lanes = record.deferral.schedule.deferred_in(end.slot()).iter();
        let deferred: Vec<_> = lanes.map(|lane| Host::at(lane, committee)).collect();
        let has_returned = |host: &Host| !deferred.contains(host) && host.seat(committee).is_some();
        if self.deferred.iter().any(has_returned) {
            self.count(Milestone::LaneReturned);
        }
        if !deferred.is_empty() {
            self.count(Milestone::LaneDeferred);
        }
        self.summary.honest_deferrals += deferred
            .iter()
            .filter(|host| !self.deferred.contains(host) && !self.cast.is_faulty(**host))
            .count() as u64;
        self.deferred = deferred;
    }

    /// Takes a transaction that its validator has committed by its own lane.
    pub fn on_own_lane_wait(&mut self, validator: Host, slot: Slot, submitted: Time, now: Time) {
        if self.cast.is_faulty(validator) || self.bounded_from.is_none_or(|from| submitted < from) {
            return;
        }
        let (parameters, faulty) = (self.newest_committee().parameters(), self.cast.faulty().count() as u32);
        let parameters = Parameters { pipeline_depth: self.deepest_pipeline, ..parameters.clone() };
        let (waited, limit) =
            (now - submitted, Scenario::longest_wait(&parameters, self.slot_interval, faulty));
        self.summary.longest_wait_share = self.summary.longest_wait_share.max(waited.div_duration_f64(limit));
        if waited > limit {
            self.report(Violation::WaitedTooLong { validator, slot, waited, limit });
        }
    }

    /// A client is told where its transaction is, by a node with `log_size` entries in whole slots on its disk.
    pub fn on_receipt(&mut self, validator: Host, (id, placement): (TxId, Placement), log_size: u64) {
        if !self.cast.is_faulty(validator) {
            self.log_size_awaited = self.log_size_awaited.max(placement.index + 1);
            if placement.index >= log_size || !self.log.holds(id, placement) {
                self.report(Violation::FalseReceipt { validator, id, slot: placement.slot });
            }
        }
    }

    pub fn on_latency(&mut self, host: Host, submitted: Time, now: Time) {
        let (latency, summary) = (now - submitted, &mut self.summary);
        let milliseconds = latency.as_secs_f64() * 1e3;
        if self.cast.is_faulty(host) || submitted.0 < self.warm_up {
            return;
        }
        if self.slow.contains(&host) {
            summary.slow_latencies_ms.record(milliseconds);
        } else {
            summary.latencies.record(latency.div_duration_f64(self.message_delay));
            summary.latencies_ms.record(milliseconds);
        }
    }

    pub fn on_applied(&mut self, host: Host, applied: &Applied, epoch: Epoch, now: Time) {
        let Some(last) = self.applied.get_mut(&host) else { return };
        let (before, since) = std::mem::replace(last, (applied.slot, now));
        let is_settled = self.settled.is_some_and(|settled| before >= settled.first);
        let is_promised =
            self.settled.is_some_and(|settled| settled.is_promised && applied.slot >= settled.first);
        if is_promised && self.committee(epoch).parameters().has(Feature::DeferredLanes) {
            self.bounded_from.get_or_insert(now);
        }
        if before == self.committee(epoch).opening().slot && is_settled {
            self.summary.epoch_pauses.record((now - since).div_duration_f64(self.message_delay));
        }
        applied.checkpoint.iter().for_each(|executed| self.on_checkpoint(host, &executed.checkpoint));
        let everywhere = self.applied.values().map(|(slot, _)| *slot).min().unwrap_or(Slot::GENESIS);
        // A signature may still be on its way out of a guardian for a while after its slot is over.
        self.close_slots_until(everywhere - 2 * self.deepest_pipeline - 2);
    }

    /// Takes one that a node has computed, or holds to be certified. At an epoch's end it has the next ranking.
    pub(super) fn on_checkpoint(&mut self, validator: Host, checkpoint: &Checkpoint) {
        let first = self.checkpoints.entry(checkpoint.slot).or_insert_with(|| Arc::new(checkpoint.clone()));
        if **first != *checkpoint {
            self.report(Violation::ForkedLog { validator, slot: checkpoint.slot, what: "its checkpoint" });
        }
    }

    /// A node has started, or come to the next epoch.
    pub fn on_entered(&mut self, validator: Host, committee: &Committee) {
        let (opening, slot) = (committee.opening(), committee.opening().slot);
        match self.epochs.get(committee.epoch().0 as usize) {
            _ if self.cast.is_faulty(validator) => {}
            Some(known) if known.committee.opening() == opening => {}
            Some(_) => self.report(Violation::ForkedLog { validator, slot, what: "the epoch that it opens" }),
            None if committee.epoch().0 as usize > self.epochs.len() => {
                self.report(Violation::ForkedLog { validator, slot, what: "an epoch that none has reached" })
            }
            None => {
                self.count(Milestone::EpochChange);
                self.deepest_pipeline = self.deepest_pipeline.max(committee.parameters().pipeline_depth);
                self.epochs.push(EpochAudit::new(committee, &self.cast, &self.keyring));
            }
        }
    }

    /// A validator can sign, and its peers know it by the identity key that the epoch lists.
    pub fn on_ready(&mut self, host: Host, epoch: Epoch, now: Time) {
        if !self.cast.is_faulty(host) {
            let EpochAudit { fairness, committee, .. } = &mut self.epochs[epoch.0 as usize];
            host.seat(committee).into_iter().for_each(|seat| fairness.on_ready(seat, now, committee));
        }
    }

    pub fn on_halt(&mut self, validator: Host, cause: &Halt) {
        if matches!(cause, Halt::Diverged { .. }) {
            self.count(Milestone::DivergenceHalt);
        }
        self.blame(validator, Violation::Halted { validator, cause: cause.clone() });
    }
}
