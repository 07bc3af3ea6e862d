//! What a replica does as its guardian comes and goes.

use sheaf_types::{Signed, Slot, Time};

use super::{Action, Audience, Message, Replica, SignedBefore};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Guardian {
    /// It has not answered yet in this epoch.
    Awaited,
    Ready,
    Away,
}

impl Replica {
    pub(super) fn can_sign(&self) -> bool {
        self.guardian == Guardian::Ready
    }

    /// Takes up what was signed before, and asks again for whatever went unanswered.
    pub(super) fn on_guardian_ready(&mut self, before: SignedBefore, now: Time) {
        if !self.is_member() {
            return;
        }
        self.guardian = Guardian::Ready;
        let newest_own = self.chain.own_lane.pending().next_back().map(|block| block.slot);
        let started = newest_own.map_or(before.last_proposal, |own| own.max(before.last_proposal));
        self.pacer.resume(started);
        before.messages.iter().for_each(|signed| self.outbox.on_signed(signed));
        (self.signed_before, self.resuming) = (before.messages, Some((Slot::GENESIS, started)));
        self.resume_started_slots(now);
        before.last_checkpoint.into_iter().for_each(|vote| self.certifier.on_own_vote(vote));
        self.outbox.repeat_requests();
        self.sign_checkpoint();
        self.publish_again(Audience::AllPeers);
        self.repeat_messages(Audience::AllPeers);
    }

    /// Transactions may be waiting in blocks that this node can no longer get committed.
    pub(super) fn on_guardian_away(&mut self) {
        if std::mem::replace(&mut self.guardian, Guardian::Away) == Guardian::Ready {
            self.pacer.on_transactions_waiting();
        }
    }

    pub(super) fn on_signed(&mut self, signed: Signed, now: Time) {
        self.outbox.on_signed(&signed);
        // Sent even if the slot has been decided meanwhile: peers may be counting on it.
        self.outbox.broadcast(match signed.clone() {
            Signed::Vote(vote) => Message::Vote(vote),
            Signed::Timeout(timeout) => Message::Timeout(timeout),
        });
        self.with_slot(signed.slot(), now, |open, cx| open.agreement.on_signed(signed, cx));
    }

    pub(super) fn publish_again(&mut self, to: Audience) {
        let undecided = self.chain.own_lane.pending().filter(|block| !self.chain.is_decided(block.slot));
        for block in
            undecided.filter(|block| self.guardian == Guardian::Ready && block.slot <= self.chain.last_slot())
        {
            self.outbox.push(Action::Publish { to: to.clone(), block });
        }
    }
}
