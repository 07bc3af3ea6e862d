//! What nodes make of the decided slots: their logs, their checkpoints, and the epochs that those open.

use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::Halt;
use sheaf_ledger::{Appended, Applied, SlotRecord};
use sheaf_types::{Checkpoint, Committee, Epoch, Slot, Time, TxId, ValidatorIndex};

use super::Audit;
use super::epoch::EpochAudit;
use crate::{Host, Milestone, Violation};

impl Audit {
    pub fn on_admitted(&mut self, host: Host, id: TxId) {
        self.log.on_admitted(host, id);
    }

    pub fn on_appended(&mut self, host: Host, appended: &Appended, committee: &Committee) {
        if !self.cast.is_faulty(host) {
            if !appended.copies.is_empty() {
                self.count(Milestone::SkippedCopy);
            }
            let proposer = Host::at(appended.segment.block.lane, committee);
            let honest_proposer = Some(proposer).filter(|proposer| !self.cast.is_faulty(*proposer));
            let checked = self.log.on_appended(host, appended, honest_proposer);
            self.keep(checked);
        }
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
            let mut entries = end.ranking.iter().zip(end.value.iter());
            if entries.any(|(lane, id)| id.is_some_and(|id| end.tips[lane.as_usize()].id != id)) {
                self.count(Milestone::VoidBlock);
            }
            let EpochAudit { fairness, committee, .. } = &mut self.epochs[record.epoch.0 as usize];
            let checked = fairness.on_slot_end(end, self.settled, self.newest_proposal, committee);
            if !fairness.were_all_punctual() {
                self.count(Milestone::LateEntry);
            }
            self.keep(checked);
        }
        let checked = self.log.on_slot_end(host, record);
        self.keep(checked);
    }

    pub fn on_client_told(&mut self, host: Host, log_size: u64, latency: Option<Duration>) {
        if !self.cast.is_faulty(host) {
            self.log_size_awaited = self.log_size_awaited.max(log_size);
            latency
                .into_iter()
                .for_each(|latency| self.summary.latencies.record(latency.div_duration_f64(self.latency)));
        }
    }

    pub fn on_applied(&mut self, host: Host, applied: &Applied, committee: &Committee, now: Time) {
        let Some(last) = self.applied.get_mut(&host) else { return };
        let (before, since) = std::mem::replace(last, (applied.slot, now));
        let is_settled = self.settled.is_some_and(|settled| before >= settled.first);
        if before == committee.opening().slot && is_settled {
            self.summary.epoch_pauses.record((now - since).div_duration_f64(self.latency));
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
            None => {
                self.count(Milestone::EpochChange);
                self.deepest_pipeline = self.deepest_pipeline.max(committee.parameters().pipeline_depth);
                self.epochs.push(EpochAudit::new(committee, &self.cast, &self.keyring));
            }
        }
    }

    /// A validator can sign, and its peers know it by the identity key that the epoch lists.
    pub fn on_ready(&mut self, host: Host, seat: ValidatorIndex, epoch: Epoch, now: Time) {
        if !self.cast.is_faulty(host) {
            let EpochAudit { fairness, committee, .. } = &mut self.epochs[epoch.0 as usize];
            fairness.on_ready(seat, now, committee);
        }
    }

    pub fn on_halt(&mut self, validator: Host, cause: &Halt) {
        if matches!(cause, Halt::Diverged { .. }) {
            self.count(Milestone::DivergenceHalt);
        }
        self.blame(validator, Violation::Halted { validator, cause: cause.clone() });
    }
}
