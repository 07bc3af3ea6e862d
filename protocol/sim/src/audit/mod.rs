//! Watches every node that is not faulty, and keeps the first violation.

mod epoch;
mod evidence;
mod fairness;
mod log;
mod results;
mod slot;
mod violation;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::Record;
use sheaf_types::{
    Certificate, Checkpoint, Committee, Digest, Epoch, Evidence, Signed, Slot, Ticket, Time, ValidatorIndex,
    View,
};

use self::epoch::EpochAudit;
use self::fairness::Settled;
use self::log::Log;
use self::slot::SlotAudit;
pub use self::violation::Violation;
use crate::world::Cast;
use crate::{Forge, Host, Keyring, Milestone, Scenario, Summary};

pub(crate) struct Audit {
    keyring: Keyring,
    cast: Cast,
    rng: Rng,
    message_delay: Duration,
    warm_up: Duration,
    slow: Vec<Host>,
    log: Log,
    /// All that a node which is not faulty has entered.
    epochs: Vec<EpochAudit>,
    deepest_pipeline: u64,
    checkpoints: BTreeMap<Slot, Arc<Checkpoint>>,
    settled: Option<Settled>,
    /// Transactions from this time on are held to the bound on waits.
    bounded_from: Option<Time>,
    slot_interval: Duration,
    /// The lanes that the newest slot deferred.
    deferred: Vec<Host>,
    /// The slots up to this one have had their last check.
    closed: Slot,
    /// Each node's last slot, and when it applied it.
    applied: BTreeMap<Host, (Slot, Time)>,
    newest_proposal: Slot,
    newest_certified: Slot,
    newest_vote: (Epoch, Slot),
    /// Covers every transaction that an honest node's client has been told is committed.
    log_size_awaited: u64,
    summary: Summary,
    violation: Option<Violation>,
}

impl Audit {
    pub fn new(scenario: &Scenario, keyring: &Keyring, cast: Cast, rng: Rng) -> Self {
        Self {
            keyring: keyring.clone(),
            rng,
            message_delay: scenario.message_delay(),
            warm_up: scenario.warm_up,
            slow: scenario.slow.keys().copied().collect(),
            log: Log::default(),
            epochs: vec![EpochAudit::new(keyring.committee(), &cast, keyring)],
            deepest_pipeline: scenario.parameters.pipeline_depth,
            checkpoints: BTreeMap::new(),
            settled: None,
            bounded_from: None,
            slot_interval: scenario.pacing.slot_interval,
            deferred: Vec::new(),
            closed: Slot::GENESIS,
            applied: cast.not_faulty().map(|host| (host, Default::default())).collect(),
            newest_proposal: Slot::GENESIS,
            newest_certified: Slot::GENESIS,
            newest_vote: (Epoch(0), Slot::GENESIS),
            log_size_awaited: 0,
            summary: Summary { runs: 1, ..Summary::of_no_runs() },
            violation: None,
            cast,
        }
    }

    pub fn report(&mut self, violation: Violation) {
        self.violation.get_or_insert(violation);
    }

    /// Reports what `host` did, unless it is faulty and so may do anything.
    pub fn blame(&mut self, host: Host, violation: Violation) {
        if !self.cast.is_faulty(host) {
            self.report(violation);
        }
    }

    pub fn reach(&mut self, host: Host, milestone: Milestone) {
        if !self.cast.is_faulty(host) {
            self.count(milestone);
        }
    }

    pub fn count(&mut self, milestone: Milestone) {
        self.summary.coverage.reach(milestone);
    }

    pub fn has_failed(&self) -> bool {
        self.violation.is_some()
    }

    pub fn committee(&self, epoch: Epoch) -> &Committee {
        &self.epochs[epoch.0 as usize].committee
    }

    /// Returns `None` for an epoch that only faulty nodes have entered.
    pub fn host_at(&self, epoch: Epoch, seat: ValidatorIndex) -> Option<Host> {
        self.epochs.get(epoch.0 as usize).map(|epoch| Host::at(seat, &epoch.committee))
    }

    pub fn newest_committee(&self) -> &Committee {
        &self.epochs[self.epochs.len() - 1].committee
    }

    pub fn forge(&mut self, epoch: Epoch) -> &mut Forge {
        &mut self.epochs[epoch.0 as usize].forge
    }

    pub fn deepest_pipeline(&self) -> u64 {
        self.deepest_pipeline
    }

    pub fn newest_proposal(&self) -> Slot {
        self.newest_proposal
    }

    pub fn newest_certified(&self) -> Slot {
        self.newest_certified
    }

    pub fn newest_vote(&self) -> (Epoch, Slot) {
        self.newest_vote
    }

    pub fn log_size_awaited(&self) -> u64 {
        self.log_size_awaited
    }

    /// Censored slots are counted either way, but are a violation only if `is_promised`.
    pub fn hold_to_fairness_from(&mut self, first: Slot, is_promised: bool) {
        self.settled = Some(Settled { first, is_promised });
    }

    pub fn on_proposed(&mut self, host: Host, slot: Slot) {
        if !self.cast.is_faulty(host) {
            self.newest_proposal = self.newest_proposal.max(slot);
        }
    }

    pub fn on_block_signed(&mut self, host: Host, epoch: Epoch, slot: Slot, id: Digest) {
        if !self.cast.is_faulty(host) {
            self.check_slot(epoch, slot, |audit, _| audit.on_block_signed(host, id));
        }
    }

    /// Even a faulty validator's node runs the honest code, so whatever it finds must hold.
    pub fn on_evidence(&mut self, accuser: Host, found: &Evidence, committee: &Committee) {
        let is_block = matches!(found, Evidence::Block { .. });
        self.reach(accuser, if is_block { Milestone::BlockEvidence } else { Milestone::VoteEvidence });
        self.keep(evidence::check(accuser, found, &self.cast, committee));
    }

    /// Counts the transaction bytes in a validator's blocks, and what it sends to spread them.
    pub fn on_own_bytes(&mut self, host: Host, proposed: u64, uploaded: u64) {
        if !self.cast.is_faulty(host) {
            self.summary.proposed_bytes += proposed;
            self.summary.uploaded_bytes += uploaded;
        }
    }

    pub fn on_signed(&mut self, host: Host, epoch: Epoch, signed: &Signed) {
        if self.cast.is_faulty(host) {
            return;
        }
        match signed {
            Signed::Vote(vote) => self.forge(epoch).observe(vote),
            Signed::Timeout(timeout) => self.forge(epoch).observe_timeout(timeout),
        }
        self.newest_vote = self.newest_vote.max((epoch, signed.slot()));
        self.check_slot(epoch, signed.slot(), |audit, committee| audit.on_signed(host, signed, committee));
    }

    pub fn on_record(&mut self, host: Host, epoch: Epoch, record: &Record) {
        match record {
            _ if self.cast.is_faulty(host) => {}
            Record::Checkpoint(certified) => {
                self.newest_certified = self.newest_certified.max(certified.checkpoint.slot);
                self.on_checkpoint(host, &certified.checkpoint)
            }
            Record::Decision(certificate) => self.on_assembled(epoch, certificate),
            Record::Progress(progress) => {
                let is_second = progress.ticket.view() == View(2);
                self.count(if is_second { Milestone::SecondView } else { Milestone::ThirdView });
                if matches!(progress.ticket, Ticket::TimedOut(_)) {
                    self.count(Milestone::TimeoutTicket);
                }
                self.on_assembled(epoch, progress.ticket.best());
            }
        }
    }

    /// Takes a certificate that a node has accepted, or would if the adversary showed it.
    pub fn on_assembled(&mut self, epoch: Epoch, certificate: &Arc<Certificate>) {
        self.check_slot(epoch, certificate.position.slot, |audit, committee| {
            audit.on_certificate(certificate, committee)
        });
    }

    pub fn close_every_slot(&mut self) {
        self.close_slots_until(Slot(u64::MAX));
    }

    pub fn into_summary(self, honest_nodes: u64) -> (Summary, Option<Violation>) {
        let summary = Summary {
            committed: self.log.size(),
            censored_slots: self
                .epochs
                .iter()
                .map(|epoch| epoch.fairness.censored_slots())
                .max()
                .unwrap_or(0),
            epoch_changes: self.newest_committee().epoch().0,
            node_slots: honest_nodes * self.log.last_slot().0,
            ..self.summary
        };
        (summary, self.violation)
    }

    fn close_slots_until(&mut self, last: Slot) {
        if last > self.closed {
            self.closed = last;
            let checked =
                self.epochs.iter_mut().try_for_each(|epoch| epoch.close_slots_until(last, &mut self.rng));
            self.keep(checked);
        }
    }

    fn check_slot(
        &mut self,
        epoch: Epoch,
        slot: Slot,
        check: impl FnOnce(&mut SlotAudit, &Committee) -> Result<(), Violation>,
    ) {
        if slot > self.closed {
            let checked = self.epochs[epoch.0 as usize].check_slot(slot, check);
            self.keep(checked);
        }
    }

    fn keep(&mut self, checked: Result<(), Violation>) {
        checked.err().into_iter().for_each(|violation| self.report(violation));
    }
}
