//! Checkpoints, and how a replica's epoch comes to its end.

use std::sync::Arc;

use sheaf_ledger::Applied;
use sheaf_types::{CertifiedCheckpoint, CheckpointVote, ValidatorIndex};

use super::{Action, Audience, Carryover, Halt, Message, Record, Replica};
use crate::Offence;

impl Replica {
    pub(super) fn on_applied(&mut self, Applied { slot, last_slot, checkpoint, probations }: Applied) {
        self.probations = probations;
        self.chain.on_applied(slot, last_slot);
        if let Some(last) = last_slot {
            self.open.retain(|open, _| *open <= last);
        }
        if let Some(executed) = checkpoint {
            self.certifier.on_executed(executed);
            self.sign_checkpoint();
        }
    }

    pub(super) fn sign_checkpoint(&mut self) {
        if let Some(executed) = self.certifier.unsigned().filter(|_| self.can_sign()) {
            self.outbox.push(Action::SignCheckpoint(executed.clone()));
        }
    }

    pub(super) fn on_checkpoint_signed(&mut self, vote: CheckpointVote) {
        self.certifier.on_own_vote(vote);
        self.outbox.broadcast(Message::Checkpoint(vote));
    }

    pub(super) fn on_checkpoint_vote(&mut self, from: ValidatorIndex, vote: CheckpointVote) {
        match self.certifier.correction(&vote) {
            Some(latest) => {
                self.outbox.push(Action::Announce { to: Audience::Peer(from), checkpoint: latest.clone() })
            }
            None if vote.signer == from => self.certifier.on_vote(vote),
            None => {}
        }
    }

    pub(super) fn on_certified(&mut self, from: ValidatorIndex, certified: Arc<CertifiedCheckpoint>) {
        let slot = certified.checkpoint.slot;
        if !self.presence.may_offer_checkpoint(from) {
            return;
        }
        if self.certifier.on_certified(certified, &self.committee) {
            self.on_claim(from, slot);
        } else {
            self.presence.on_forged_checkpoint(from);
            self.outbox.distrust(from, Offence::FalseCertificate);
        }
        self.ends_behind |= self.certifier.is_epoch_over() && self.is_behind();
    }

    pub(super) fn certify(&mut self) {
        let outcome = self.certifier.advance(self.chain.applied(), &self.committee);
        for forger in self.certifier.take_forgers() {
            self.outbox.distrust(forger, Offence::BadSignature);
        }
        let (checkpoint, dissenters) = match outcome {
            Ok(Some(certified)) => certified,
            Ok(None) => return,
            Err(halt) => return self.halt(halt),
        };
        let write = self.outbox.persist(Record::Checkpoint(checkpoint.clone()));
        let mut to: Vec<_> = self.presence.followers().collect();
        if checkpoint.checkpoint.handover.is_some() {
            // Those that lost a vote must not be left waiting for it, as their peers have moved on.
            to.extend(
                Audience::AllPeers.members(self.me, &self.committee).into_iter().filter(|_| self.is_member()),
            );
            self.ending = Some(write);
        } else {
            to.extend(dissenters);
        }
        if !to.is_empty() {
            self.outbox.push(Action::Announce { to: Audience::Peers(to), checkpoint });
        }
    }

    /// The next epoch begins once its checkpoint is on disk, and no transaction is left in a lost block.
    pub(super) fn leave_epoch(&mut self) {
        if self.ending.is_some_and(|write| self.outbox.is_durable(write))
            && self.building.is_none()
            && let Some(end) = self.certifier.latest().cloned()
        {
            self.chain.close_own_lane(&mut self.outbox);
            let carryover = Carryover {
                was_behind: self.ends_behind,
                lagging_since: self.lagging_since,
                repair_times: self.repair.answer_times(&self.committee),
                catch_up_times: self.catch_up.costs(&self.committee),
            };
            self.outbox.push(Action::EnterEpoch { end, probations: self.probations.clone(), carryover });
            self.has_stopped = true;
        }
    }

    pub(super) fn halt(&mut self, cause: Halt) {
        self.outbox.push(Action::Halt(cause));
        self.has_stopped = true;
    }
}
