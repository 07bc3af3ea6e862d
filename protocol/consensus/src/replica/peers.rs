//! What a replica makes of its peers' messages, and what it owes them in return.

use std::sync::Arc;

use sheaf_types::{Certificate, Feature, Round, Slot, Time, ValidatorIndex};

use super::{Action, Audience, DECISIONS_PER_FETCH, Message, Replica};
use crate::Offence;

impl Replica {
    /// Says again all that a peer needs from this node in order to finish the open slots.
    pub(super) fn repeat_messages(&mut self, to: Audience) {
        let latest = self.open.values().flat_map(|open| open.agreement.latest_messages());
        let others =
            [self.certifier.last_vote().map(Message::Checkpoint), self.leads.announced().map(Message::Lead)];
        let latest: Vec<_> = latest.chain(others.into_iter().flatten()).collect();
        self.greet(to.clone());
        for message in latest {
            self.outbox.push(Action::Send { to: to.clone(), message });
        }
    }

    /// Says how far this node is. A peer that is further on answers with what it lacks.
    pub(super) fn greet(&mut self, to: Audience) {
        self.outbox.push(Action::Send { to, message: Message::Status { decided: self.chain.decided() } });
    }

    pub(super) fn on_connected(&mut self, peer: ValidatorIndex) {
        self.presence.set_connected(peer, true);
        if self.committee.contains(peer) {
            self.publish_again(Audience::Peer(peer));
            self.repeat_messages(Audience::Peer(peer));
        } else {
            self.catch_up.on_guest(peer);
            self.greet(Audience::Peer(peer));
        }
    }

    /// Anyone can be a guest, so a validator at work asks nothing of them. An outsider may know no other
    /// nodes, and the validators of an epoch that is over may all be gone.
    pub(super) fn relies_on_guests(&self) -> bool {
        !self.is_member() || self.certifier.is_epoch_over()
    }

    pub(super) fn on_claim(&mut self, from: ValidatorIndex, decided: Slot) {
        if self.committee.contains(from) || self.relies_on_guests() {
            self.catch_up.on_claim(from, decided);
        }
    }

    pub(super) fn on_message(&mut self, from: ValidatorIndex, message: Message, now: Time) {
        let is_between_validators = self.is_member() && self.committee.contains(from);
        let aligns_arrivals = self.committee.parameters().has(Feature::AlignedArrivals);
        match message {
            Message::Status { decided } => return self.on_status(from, decided),
            Message::Decision(_) if self.takes_decisions_from(from) => {}
            Message::Checkpoint(vote) if self.committee.contains(from) => {
                return self.on_checkpoint_vote(from, vote);
            }
            _ if !is_between_validators => return,
            Message::MissingBlock(slot) => return self.on_missing_block(from, slot, now),
            Message::ForwardLane { lane, until } if self.defers_lanes() => {
                return self.outbox.push(Action::ForwardLane { peer: from, lane, until });
            }
            Message::Lead(lead) if aligns_arrivals => return self.leads.on_announced(from, lead),
            Message::Starting(slot) if aligns_arrivals && slot <= self.horizon() => {
                return self.pacer.on_peer_started(from, slot);
            }
            _ => {}
        }
        let Some(slot) = message.slot() else { return };
        let is_decision = matches!(message, Message::Decision(_));
        if is_decision {
            self.presence.on_decided_by(from, slot);
        }
        // An outsider hears no votes, so a decision that it missed comes only if it asks.
        let lead =
            if is_decision && !self.is_member() { 1 } else { self.committee.parameters().pipeline_depth };
        self.on_claim(from, slot - lead);
        if !self.chain.is_decided(slot) {
            if slot <= self.horizon() && message.sender_position().is_some() {
                self.pacer.on_peer_started(from, slot);
            }
            if slot <= self.horizon()
                && is_between_validators
                && let Some(finding) = self.vote_watch.examine(from, slot, &message, &self.committee)
            {
                self.outbox.push(finding);
            }
            self.with_slot(slot, now, |open, cx| open.agreement.on_message(from, message, cx));
        } else if let Some(certificate) = self.chain.certificate(slot)
            && message.sender_position()
                > Some(certificate.position.in_round(certificate.position.round.max(Round(2))))
        {
            // A vote for the deciding round or an earlier one is merely late, and so is a second vote beside a
            // unanimous round. This sender has gone past those.
            self.outbox.send(from, Message::Decision(certificate.clone()));
        }
    }

    fn on_status(&mut self, from: ValidatorIndex, decided: Slot) {
        self.presence.on_status(from);
        self.presence.on_decided_by(from, decided);
        self.was_behind &= decided > self.chain.decided();
        self.on_claim(from, decided);
        let its_open_slots = decided.until(decided + self.committee.parameters().pipeline_depth);
        for certificate in its_open_slots.filter_map(|slot| self.chain.certificate(slot)) {
            self.outbox.send(from, Message::Decision(certificate.clone()));
        }
        if decided < self.chain.decided() {
            self.greet(Audience::Peer(from));
        }
        if let Some(latest) = self.certifier.latest() {
            self.outbox.push(Action::Announce { to: Audience::Peer(from), checkpoint: latest.clone() });
        }
    }

    fn on_missing_block(&mut self, from: ValidatorIndex, slot: Slot, now: Time) {
        let own = self.chain.own_lane.pending().rfind(|block| block.slot == slot && self.can_sign());
        self.with_slot(slot, now, |open, cx| {
            // A block that is not built yet is sent when it is.
            if let Some(block) = own.filter(|_| !open.asked_directly.contains(from)) {
                cx.outbox.push(Action::Publish { to: Audience::Peer(from), block });
            }
            open.asked_directly.insert(from);
        });
    }

    pub(super) fn on_decisions_fetched(
        &mut self,
        from: ValidatorIndex,
        decisions: Vec<Arc<Certificate>>,
        now: Time,
    ) {
        let Some(after) = self.catch_up.asked_after(from) else { return };
        let mut sound = 0;
        for (certificate, slot) in decisions.into_iter().zip(after.until(after + DECISIONS_PER_FETCH as u64))
        {
            if certificate.position.slot != slot || slot > self.horizon() {
                break;
            }
            if !self.chain.is_decided(slot) {
                if certificate.decided_value(&self.committee).is_none()
                    || certificate.verify(&self.committee).is_err()
                {
                    self.outbox.distrust(from, Offence::FalseCertificate);
                    break;
                }
                self.decide(certificate);
            }
            sound += 1;
        }
        self.catch_up.finish(sound, now);
    }
}
