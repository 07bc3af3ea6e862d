//! Notices that peers are ahead, and fetches the decisions in between.

use std::time::Duration;

use sheaf_types::{Committee, Slot, Stake, Time, ValidatorIndex};

use super::carryover::PeerTimes;
use super::{Action, Outbox, Presence};

/// The most decisions in one answer.
pub const DECISIONS_PER_FETCH: usize = 64;

pub(super) struct CatchUp {
    timeout: Duration,
    /// How far each peer says it has decided. A lie costs one request.
    claims: Vec<Slot>,
    /// The peer with the request, and when it was sent.
    asked: Option<(ValidatorIndex, Time)>,
    after: Slot,
    /// How long each peer took for each decision in its last answer. The quickest is asked next, so one that
    /// stalls or trickles gets a single turn.
    costs: Vec<Duration>,
    /// Peers of equal cost take turns.
    next_peer: ValidatorIndex,
}

impl CatchUp {
    pub fn new(committee: &Committee, known: &PeerTimes) -> Self {
        let mut costs = vec![Duration::ZERO; committee.size()];
        known.by_number(committee).for_each(|(peer, cost)| costs[peer.as_usize()] = cost);
        let (timeout, claims) = (4 * committee.parameters().delta, vec![Slot::GENESIS; committee.size()]);
        Self { timeout, claims, asked: None, after: Slot::GENESIS, next_peer: ValidatorIndex(0), costs }
    }

    pub fn costs(&self, committee: &Committee) -> PeerTimes {
        PeerTimes::of(committee, |peer| self.costs.get(peer.as_usize()).copied())
    }

    /// A guest starts as the worst of sources, as there is no end to the supply of them.
    pub fn on_guest(&mut self, guest: ValidatorIndex) {
        let size = self.claims.len().max(guest.as_usize() + 1);
        self.claims.resize(size, Slot::GENESIS);
        self.costs.resize(size, self.timeout);
        (self.claims[guest.as_usize()], self.costs[guest.as_usize()]) = (Slot::GENESIS, self.timeout);
    }

    pub fn on_claim(&mut self, peer: ValidatorIndex, decided: Slot) {
        if let Some(claim) = self.claims.get_mut(peer.as_usize()) {
            *claim = decided.max(*claim);
        }
    }

    /// The last slot that some honest validator is known to have decided.
    pub fn witnessed(&self, committee: &Committee) -> Slot {
        let claims = committee.validators().zip(self.claims.iter().copied());
        committee.reached_by(committee.witness(), claims).unwrap_or(Slot::GENESIS)
    }

    /// Whether some honest validator has decided past `slot`.
    pub fn is_network_past(&self, slot: Slot, committee: &Committee) -> bool {
        let ahead = committee.validators().zip(&self.claims).filter(|(_, claim)| **claim > slot);
        ahead.map(|(peer, _)| committee.stake(peer)).sum::<Stake>() >= committee.witness()
    }

    /// The slot after which `peer` has been asked for decisions, if it has.
    pub fn asked_after(&self, peer: ValidatorIndex) -> Option<Slot> {
        self.asked.filter(|(asked, _)| *asked == peer).map(|_| self.after)
    }

    /// Ends the request, whose answer held `sound` good decisions. A peer that sent none is not asked again
    /// until it makes a new claim.
    pub fn finish(&mut self, sound: u32, now: Time) {
        let Some((peer, sent)) = self.asked.take() else { return };
        self.costs[peer.as_usize()] = (now - sent).checked_div(sound).unwrap_or(self.timeout);
        if sound == 0 {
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
        if self.asked.is_some_and(|(peer, sent)| sent + self.timeout <= now || !presence.is_connected(peer)) {
            self.finish(0, now);
        }
        let cost = |peer: &ValidatorIndex| self.costs[peer.as_usize()];
        let ahead =
            presence.connected_from(self.next_peer).filter(|peer| self.claims[peer.as_usize()] > decided);
        // A peer that has let a request time out may be the first to claim again, and is not waited for twice.
        let is_better = |best: &ValidatorIndex| {
            self.asked.is_none_or(|(asked, _)| cost(&asked) >= self.timeout && cost(best) < self.timeout)
        };
        if let Some(peer) = ahead.min_by_key(cost).filter(is_better) {
            (self.asked, self.after, self.next_peer) = (Some((peer, now)), decided, peer + 1);
            outbox.push(Action::FetchDecisions { peer, after: decided });
        }
        self.asked.map(|(_, sent)| sent + self.timeout)
    }
}
