//! How far ahead of the common schedule each validator starts its slots. See "Aligned arrivals" in docs/protocol.md.

use std::time::Duration;

use sheaf_types::{Committee, Slot, Time, ValidatorIndex};

/// A smaller change in this node's distance is not worth a message.
const LEAST_CHANGE: Duration = Duration::from_millis(2);
/// A lead is repeated this often, in case a peer has missed it.
const REPEAT_SLOTS: u64 = 64;

pub(super) struct Leads {
    /// This is what peers were last told. Unless all reckon with the same leads, they would hurry each other for ever.
    own: Duration,
    announced_in: Option<Slot>,
    peers: Vec<Option<Duration>>,
    longest: Duration,
}

impl Leads {
    pub fn new(committee: &Committee) -> Self {
        let (peers, longest) = (vec![None; committee.size()], committee.parameters().delta);
        Self { own: Duration::ZERO, announced_in: None, peers, longest }
    }

    /// Returns this node's lead, if it has told peers of one.
    pub fn announced(&self) -> Option<Duration> {
        self.announced_in.map(|_| self.own)
    }

    /// Takes the time that this node's block for `slot` needs to reach everyone. Returns a lead to tell peers of.
    pub fn revise(&mut self, slot: Slot, distance: Duration) -> Option<Duration> {
        let lead = distance.min(self.longest);
        let is_fresh = self.announced_in.is_some_and(|announced| slot < announced + REPEAT_SLOTS);
        if is_fresh && lead.abs_diff(self.own) < LEAST_CHANGE {
            return None;
        }
        (self.own, self.announced_in) = (lead, Some(slot));
        Some(lead)
    }

    pub fn on_announced(&mut self, peer: ValidatorIndex, lead: Duration) {
        if let Some(known) = self.peers.get_mut(peer.as_usize()) {
            *known = Some(lead.min(self.longest));
        }
    }

    /// Returns when this node should have started a slot, to be in step with a peer whose block for it took `delay`
    /// and has come `now`. A peer that has named no lead is taken to have this node's.
    pub fn own_start(&self, peer: ValidatorIndex, delay: Duration, now: Time) -> Time {
        let peer_lead = self.peers.get(peer.as_usize()).copied().flatten().unwrap_or(self.own);
        Time(now.0.saturating_sub((delay + self.own).saturating_sub(peer_lead)))
    }
}
