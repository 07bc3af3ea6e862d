//! Which validators are worth waiting for.

use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Slot, Time, ValidatorIndex};

pub(crate) struct Presence {
    me: ValidatorIndex,
    /// How long a validator may leave this node's block unanswered by one of its own.
    tolerance: Duration,
    peers: Vec<Peer>,
}

#[derive(Clone)]
struct Peer {
    is_connected: bool,
    round_trip: Option<Duration>,
    newest_block: Slot,
    /// When this node first proposed past the peer's newest block.
    silent_since: Option<Time>,
}

impl Presence {
    pub fn new(committee: &Committee, me: ValidatorIndex) -> Self {
        let absent =
            Peer { is_connected: false, round_trip: None, newest_block: Slot::GENESIS, silent_since: None };
        Self { me, tolerance: 4 * committee.parameters().delta, peers: vec![absent; committee.size()] }
    }

    pub fn set_connected(&mut self, validator: ValidatorIndex, is_connected: bool) {
        if let Some(peer) = self.peers.get_mut(validator.as_usize()) {
            peer.is_connected = is_connected;
        }
    }

    pub fn set_round_trip(&mut self, validator: ValidatorIndex, round_trip: Duration) {
        if let Some(peer) = self.peers.get_mut(validator.as_usize()) {
            peer.round_trip = Some(round_trip);
        }
    }

    /// The round trip to the farthest connected peer, if any has been measured.
    pub fn round_trip(&self) -> Option<Duration> {
        self.peers.iter().filter(|peer| peer.is_connected).filter_map(|peer| peer.round_trip).max()
    }

    pub fn is_connected(&self, validator: ValidatorIndex) -> bool {
        self.peers.get(validator.as_usize()).is_some_and(|peer| peer.is_connected)
    }

    /// The connected peers, going round from `first`.
    pub fn connected_from(&self, first: ValidatorIndex) -> impl Iterator<Item = ValidatorIndex> {
        let size = self.peers.len();
        let rotated = (0..size).map(move |step| ValidatorIndex(((first.as_usize() + step) % size) as u16));
        rotated.filter(|validator| self.is_connected(*validator))
    }

    pub fn on_own_proposal(&mut self, slot: Slot, now: Time) {
        for peer in self.peers.iter_mut().filter(|peer| peer.newest_block < slot) {
            peer.silent_since.get_or_insert(now);
        }
    }

    /// Any new block restores the wait, however late it is, or a slow validator would be shut out for good.
    pub fn on_block(&mut self, lane: ValidatorIndex, slot: Slot) {
        if let Some(peer) = self.peers.get_mut(lane.as_usize()).filter(|peer| peer.newest_block < slot) {
            (peer.newest_block, peer.silent_since) = (slot, None);
        }
    }

    /// Whether a block could still be on its way from its proposer, which sends them in order.
    pub fn may_be_sending(&self, block: BlockRef) -> bool {
        self.peers
            .get(block.lane.as_usize())
            .is_some_and(|peer| peer.is_connected && peer.newest_block <= block.slot + 1)
    }

    /// Until when to wait for a validator's block, in a slot whose wait ends at `deadline`.
    pub fn expected_until(&self, validator: ValidatorIndex, deadline: Time) -> Time {
        match &self.peers[validator.as_usize()] {
            _ if validator == self.me => deadline,
            Peer { is_connected: false, .. } => Time::default(),
            Peer { silent_since: Some(since), .. } => deadline.min(*since + self.tolerance),
            Peer { silent_since: None, .. } => deadline,
        }
    }
}
