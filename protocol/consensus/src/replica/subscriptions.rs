//! Asks peers to forward the lanes that this node finds late (docs/protocol.md, "Forwarding a lane").

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{Committee, Slot, Time, ValidatorIndex};

use super::lateness::Overdue;
use super::{Message, Outbox};

/// Each one more is another copy of the lane on this node's downlink.
const FORWARDERS: usize = 2;
/// A request holds for this many slots at first. The term grows each time that it is renewed after it has helped.
const FIRST_TERM: u64 = 16;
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
    asked_at: Time,
    /// The last forwarder whose copy came before the proposer's own, since this node last asked.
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
        // A forwarded block comes one delay after the others, and a new request takes two for its round trip.
        if is_in_force && (waited < delay * 3 / 2 || now < subscription.asked_at + 3 * delay) {
            return;
        }
        if is_in_force || subscription.helper.is_none() {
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
        }
        subscription.renew(lane, slot, outbox);
        (subscription.asked_at, subscription.helper) = (now, None);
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
        let growth = if self.helper.is_some() { TERM_GROWTH } else { 1 };
        self.term = (self.term * growth).clamp(FIRST_TERM, LONGEST_TERM);
        self.until = self.until.max(slot + self.term);
        for &peer in &self.forwarders {
            outbox.send(peer, Message::ForwardLane { lane, until: self.until });
        }
    }
}
