//! Watches every validator that is not faulty, and keeps the first violation.

mod evidence;
mod fairness;
mod log;
mod slot;
mod violation;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::Record;
use sheaf_ledger::{Appended, SlotRecord};
use sheaf_types::{Certificate, Committee, Digest, Evidence, Signed, Slot, Ticket, ValidatorIndex, View};

use self::fairness::Fairness;
use self::log::Log;
use self::slot::SlotAudit;
pub use self::violation::Violation;
use crate::world::Cast;
use crate::{Forge, Milestone, Scenario, Summary};

pub(crate) struct Audit {
    committee: Committee,
    cast: Cast,
    /// Has the faulty validators' keys, and sees every vote.
    forge: Forge,
    rng: Rng,
    latency: Duration,
    log: Log,
    fairness: Fairness,
    slots: BTreeMap<Slot, SlotAudit>,
    /// The slots up to this one have had their last check.
    closed: Slot,
    applied: BTreeMap<ValidatorIndex, Slot>,
    newest_proposal: Slot,
    newest_vote: Slot,
    /// Covers every transaction that an honest validator's client has been told is committed.
    log_size_awaited: u64,
    summary: Summary,
    violation: Option<Violation>,
}

impl Audit {
    pub fn new(scenario: &Scenario, committee: &Committee, cast: Cast, forge: Forge, rng: Rng) -> Self {
        Self {
            committee: committee.clone(),
            forge,
            rng,
            latency: scenario.latency,
            log: Log::default(),
            fairness: Fairness::new(&cast, committee),
            slots: BTreeMap::new(),
            closed: Slot::GENESIS,
            applied: cast.not_faulty().map(|validator| (validator, Slot::GENESIS)).collect(),
            newest_proposal: Slot::GENESIS,
            newest_vote: Slot::GENESIS,
            log_size_awaited: 0,
            summary: Summary { runs: 1, ..Summary::of_no_runs() },
            violation: None,
            cast,
        }
    }

    pub fn report(&mut self, violation: Violation) {
        self.violation.get_or_insert(violation);
    }

    /// Reports what `validator` did, unless it is faulty and so may do anything.
    pub fn blame(&mut self, validator: ValidatorIndex, violation: Violation) {
        if !self.cast.is_faulty(validator) {
            self.report(violation);
        }
    }

    pub fn reach(&mut self, validator: ValidatorIndex, milestone: Milestone) {
        if !self.cast.is_faulty(validator) {
            self.summary.coverage.reach(milestone);
        }
    }

    pub fn has_failed(&self) -> bool {
        self.violation.is_some()
    }

    pub fn forge(&mut self) -> &mut Forge {
        &mut self.forge
    }

    pub fn newest_proposal(&self) -> Slot {
        self.newest_proposal
    }

    pub fn newest_vote(&self) -> Slot {
        self.newest_vote
    }

    pub fn log_size_awaited(&self) -> u64 {
        self.log_size_awaited
    }

    /// Censored slots are counted either way, but are a violation only if `is_promised`.
    pub fn hold_to_fairness_from(&mut self, first: Slot, is_promised: bool) {
        self.fairness.start(first, is_promised);
    }

    pub fn on_proposed(&mut self, validator: ValidatorIndex, slot: Slot) {
        if !self.cast.is_faulty(validator) {
            self.newest_proposal = self.newest_proposal.max(slot);
        }
    }

    pub fn on_block_signed(&mut self, validator: ValidatorIndex, slot: Slot, id: Digest) {
        if !self.cast.is_faulty(validator) {
            self.check_slot(slot, |audit, _| audit.on_block_signed(validator, id));
        }
    }

    /// Even a faulty validator's node runs the honest code, so whatever it finds must hold.
    pub fn on_evidence(&mut self, accuser: ValidatorIndex, found: &Evidence) {
        let is_block = matches!(found, Evidence::Block { .. });
        self.reach(accuser, if is_block { Milestone::BlockEvidence } else { Milestone::VoteEvidence });
        self.keep(evidence::check(accuser, found, &self.cast, &self.committee));
    }

    /// Counts the transaction bytes in a validator's blocks, and what it sends to spread them.
    pub fn on_own_bytes(&mut self, validator: ValidatorIndex, proposed: u64, uploaded: u64) {
        if !self.cast.is_faulty(validator) {
            self.summary.proposed_bytes += proposed;
            self.summary.uploaded_bytes += uploaded;
        }
    }

    pub fn on_signed(&mut self, validator: ValidatorIndex, signed: &Signed) {
        if self.cast.is_faulty(validator) {
            return;
        }
        match signed {
            Signed::Vote(vote) => self.forge.observe(vote),
            Signed::Timeout(timeout) => self.forge.observe_timeout(timeout),
        }
        self.newest_vote = self.newest_vote.max(signed.slot());
        self.check_slot(signed.slot(), |audit, committee| audit.on_signed(validator, signed, committee));
    }

    pub fn on_record(&mut self, validator: ValidatorIndex, record: &Record) {
        match record {
            _ if self.cast.is_faulty(validator) => {}
            Record::Checkpoint(_) => {}
            Record::Decision(certificate) => self.on_assembled(certificate),
            Record::Progress(progress) => {
                let is_second = progress.ticket.view() == View(2);
                self.reach(validator, if is_second { Milestone::SecondView } else { Milestone::ThirdView });
                if matches!(progress.ticket, Ticket::TimedOut(_)) {
                    self.reach(validator, Milestone::TimeoutTicket);
                }
                self.on_assembled(progress.ticket.best());
            }
        }
    }

    /// Takes a certificate that a node has accepted, or would if the adversary showed it.
    pub fn on_assembled(&mut self, certificate: &Arc<Certificate>) {
        self.check_slot(certificate.position.slot, |audit, committee| {
            audit.on_certificate(certificate, committee)
        });
    }

    pub fn on_appended(&mut self, validator: ValidatorIndex, appended: &Appended) {
        if !self.cast.is_faulty(validator) {
            if !appended.copies.is_empty() {
                self.reach(validator, Milestone::SkippedCopy);
            }
            let checked = self.log.on_appended(validator, appended, &self.cast);
            self.keep(checked);
        }
    }

    pub fn on_slot_end(&mut self, validator: ValidatorIndex, record: &SlotRecord) {
        if self.cast.is_faulty(validator) {
            return;
        }
        let end = &record.end;
        if end.slot() > self.log.last_slot() {
            if end.demoted().is_some() {
                self.reach(validator, Milestone::Demotion);
            }
            let mut entries = end.ranking.iter().zip(end.value.iter());
            if entries.any(|(lane, id)| id.is_some_and(|id| end.tips[lane.as_usize()].id != id)) {
                self.reach(validator, Milestone::VoidBlock);
            }
            let checked = self.fairness.on_slot_end(end, &self.cast);
            self.keep(checked);
        }
        let checked = self.log.on_slot_end(validator, record);
        self.keep(checked);
    }

    pub fn on_client_told(&mut self, validator: ValidatorIndex, log_size: u64, latency: Option<Duration>) {
        if !self.cast.is_faulty(validator) {
            self.log_size_awaited = self.log_size_awaited.max(log_size);
            latency
                .into_iter()
                .for_each(|latency| self.summary.latencies.record(latency.div_duration_f64(self.latency)));
        }
    }

    pub fn on_applied(&mut self, validator: ValidatorIndex, slot: Slot) {
        self.applied.entry(validator).and_modify(|applied| *applied = slot);
        let everywhere = self.applied.values().copied().min().unwrap_or(Slot::GENESIS);
        // A signature may still be on its way out of a guardian for a while after its slot is over.
        self.close_slots_until(everywhere - 2 * self.committee.parameters().pipeline_depth - 2);
    }

    pub fn close_every_slot(&mut self) {
        self.close_slots_until(self.newest_vote);
    }

    pub fn into_summary(self, honest_validators: u64) -> (Summary, Option<Violation>) {
        let summary = Summary {
            committed: self.log.size(),
            censored_slots: self.fairness.censored_slots(),
            node_slots: honest_validators * self.log.last_slot().0,
            ..self.summary
        };
        (summary, self.violation)
    }

    fn close_slots_until(&mut self, last: Slot) {
        for slot in self.closed.until(last) {
            self.closed = slot;
            if let Some(audit) = self.slots.remove(&slot) {
                let checked = audit.close(&mut self.forge, &self.committee, &mut self.rng);
                self.keep(checked);
            }
            self.forge.forget_before(slot + 1);
        }
    }

    fn check_slot(
        &mut self,
        slot: Slot,
        check: impl FnOnce(&mut SlotAudit, &Committee) -> Result<(), Violation>,
    ) {
        if slot > self.closed {
            let checked =
                check(self.slots.entry(slot).or_insert_with(|| SlotAudit::new(slot)), &self.committee);
            self.keep(checked);
        }
    }

    fn keep(&mut self, checked: Result<(), Violation>) {
        checked.err().into_iter().for_each(|violation| self.report(violation));
    }
}
