//! Notices that peers are ahead, and fetches the decisions in between.

use std::time::Duration;

use sheaf_types::{Committee, Slot, Stake, Time, ValidatorIndex};

use super::{Action, Outbox, Presence};

/// The most decisions in one answer.
pub const DECISIONS_PER_FETCH: usize = 64;

pub(super) struct CatchUp {
    timeout: Duration,
    /// How far each peer says it has decided. A lie costs one request.
    claims: Vec<Slot>,
    asked: Option<(ValidatorIndex, Time)>,
    /// Peers take turns, so a faulty one cannot keep every request for itself.
    next_peer: ValidatorIndex,
}

impl CatchUp {
    pub fn new(committee: &Committee) -> Self {
        let (timeout, claims) = (4 * committee.parameters().delta, vec![Slot::GENESIS; committee.size()]);
        Self { timeout, claims, asked: None, next_peer: ValidatorIndex(0) }
    }

    pub fn on_claim(&mut self, peer: ValidatorIndex, decided: Slot) {
        if let Some(claim) = self.claims.get_mut(peer.as_usize()) {
            *claim = decided.max(*claim);
        }
    }

    /// Whether some honest validator has decided past `slot`.
    pub fn is_network_past(&self, slot: Slot, committee: &Committee) -> bool {
        let ahead = committee.validators().zip(&self.claims).filter(|(_, claim)| **claim > slot);
        ahead.map(|(peer, _)| committee.stake(peer)).sum::<Stake>() >= committee.witness()
    }

    pub fn is_waiting_for(&self, peer: ValidatorIndex) -> bool {
        self.asked.is_some_and(|(asked, _)| asked == peer)
    }

    /// Ends the request. A peer that did not help is not asked again until it makes a new claim.
    pub fn finish(&mut self, was_useful: bool) {
        if let Some((peer, _)) = self.asked.take()
            && !was_useful
        {
            self.claims[peer.as_usize()] = Slot::GENESIS;
        }
    }

    /// Asks a peer that claims to be past `decided`, unless a request is out. Returns when that expires.
    pub fn poll(
        &mut self,
        decided: Slot,
        presence: &Presence,
        now: Time,
        outbox: &mut Outbox,
    ) -> Option<Time> {
        if self.asked.is_some_and(|(peer, deadline)| deadline <= now || !presence.is_connected(peer)) {
            self.finish(false);
        }
        if self.asked.is_none() {
            let peer = presence
                .connected_from(self.next_peer)
                .find(|peer| self.claims[peer.as_usize()] > decided)?;
            (self.asked, self.next_peer) = (Some((peer, now + self.timeout)), peer + 1);
            outbox.push(Action::FetchDecisions { peer, after: decided });
        }
        self.asked.map(|(_, deadline)| deadline)
    }
}
