//! Asks peers to forward the lanes that this node finds late (docs/protocol.md, "Forwarding a lane").

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{Committee, Slot, Time, ValidatorIndex};

use super::lateness::Overdue;
use super::{Message, Outbox};

/// Each one more is another copy of the lane on this node's downlink.
const FORWARDERS: usize = 2;
/// A first request is for the late block alone, as an honest proposer that is late is so to everyone. The term grows
/// by this factor each time that a copy has come first, and shrinks by it each time that none has.
const TERM_GROWTH: u64 = 8;
const LONGEST_TERM: u64 = 8192;

pub(super) struct Subscriptions {
    by_lane: BTreeMap<ValidatorIndex, Subscription>,
    /// Peers take turns, from this one on.
    next_peer: ValidatorIndex,
    validators: usize,
}

#[derive(Default)]
struct Subscription {
    forwarders: Vec<ValidatorIndex>,
    until: Slot,
    term: u64,
    /// The forwarders are not replaced before this, as a request takes a round trip.
    on_trial_until: Time,
    /// The last forwarder whose copy came before the proposer's own, since the last request.
    helper: Option<ValidatorIndex>,
}

impl Subscriptions {
    pub fn new(committee: &Committee, me: ValidatorIndex) -> Self {
        Self { by_lane: BTreeMap::new(), next_peer: me, validators: committee.size() }
    }

    /// Asks for a late lane, or replaces forwarders that have had their chance. `delay` is one message delay.
    pub fn on_overdue(
        &mut self,
        Overdue { lane, slot, waited }: Overdue,
        is_fit: impl Fn(ValidatorIndex) -> bool,
        (now, delay): (Time, Duration),
        outbox: &mut Outbox,
    ) {
        let subscription = self.by_lane.entry(lane).or_default();
        let is_in_force = slot <= subscription.until;
        // A forwarded block comes one delay after the others.
        let has_failed = if is_in_force { waited >= delay * 3 / 2 } else { subscription.helper.is_none() };
        if has_failed && now >= subscription.on_trial_until {
            subscription.on_trial_until = now + 3 * delay;
            let turns = (0..self.validators).map(|turn| (self.next_peer.as_usize() + turn) % self.validators);
            let is_new =
                |peer: &ValidatorIndex| *peer != lane && Some(*peer) != subscription.helper && is_fit(*peer);
            let new = turns.map(|peer| ValidatorIndex(peer as u16)).filter(is_new);
            let chosen: Vec<_> = subscription.helper.into_iter().chain(new).take(FORWARDERS).collect();
            self.next_peer = chosen.last().map_or(self.next_peer, |last| *last + 1);
            let dismissed = std::mem::replace(&mut subscription.forwarders, chosen);
            for peer in
                dismissed.into_iter().filter(|peer| is_in_force && !subscription.forwarders.contains(peer))
            {
                outbox.send(peer, Message::ForwardLane { lane, until: Slot::GENESIS });
            }
        } else if is_in_force {
            return;
        }
        subscription.renew(lane, slot, outbox);
    }

    /// Takes a forwarded copy that has come before the proposer's own. Returns whether this node had asked for it.
    pub fn on_forwarded(
        &mut self,
        lane: ValidatorIndex,
        slot: Slot,
        by: ValidatorIndex,
        outbox: &mut Outbox,
    ) -> bool {
        let asked = self.by_lane.get_mut(&lane).filter(|subscription| subscription.forwarders.contains(&by));
        let Some(subscription) = asked else { return false };
        subscription.helper = Some(by);
        if slot + subscription.term / 2 >= subscription.until {
            subscription.renew(lane, slot, outbox);
        }
        true
    }
}

impl Subscription {
    fn renew(&mut self, lane: ValidatorIndex, slot: Slot, outbox: &mut Outbox) {
        self.term = match self.helper.take() {
            Some(_) => (self.term.max(1) * TERM_GROWTH).min(LONGEST_TERM),
            None if slot > self.until => self.term / TERM_GROWTH,
            None => self.term,
        };
        self.until = self.until.max(slot + self.term);
        for &peer in &self.forwarders {
            outbox.send(peer, Message::ForwardLane { lane, until: self.until });
        }
    }
}
