//! Who is connected, and which validators are worth waiting for.

use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Slot, Time, ValidatorIndex};

pub(crate) struct Presence {
    me: ValidatorIndex,
    /// How long a validator may leave this node's block unanswered by one of its own.
    tolerance: Duration,
    validators: usize,
    /// The validators, and then the guests.
    peers: Vec<Peer>,
}

#[derive(Clone)]
struct Peer {
    is_connected: bool,
    round_trip: Option<Duration>,
    newest_block: Slot,
    /// When this node first proposed past the peer's newest block.
    silent_since: Option<Time>,
    /// Whether it has spoken in this epoch.
    is_in_epoch: bool,
    /// The newest slot that it has called decided, on its present connection.
    decided: Option<Slot>,
    has_forged_checkpoint: bool,
}

impl Peer {
    const ABSENT: Self = Self {
        is_connected: false,
        round_trip: None,
        newest_block: Slot::GENESIS,
        silent_since: None,
        is_in_epoch: false,
        decided: None,
        has_forged_checkpoint: false,
    };
}

impl Presence {
    pub fn new(committee: &Committee, me: ValidatorIndex) -> Self {
        let (tolerance, validators) = (4 * committee.parameters().delta, committee.size());
        Self { me, tolerance, validators, peers: vec![Peer::ABSENT; validators] }
    }

    pub fn set_connected(&mut self, number: ValidatorIndex, is_connected: bool) {
        self.peers.resize(self.peers.len().max(number.as_usize() + 1), Peer::ABSENT);
        let peer = &mut self.peers[number.as_usize()];
        if number.as_usize() >= self.validators {
            // Another guest may have the number now.
            *peer = Peer::ABSENT;
        }
        (peer.is_connected, peer.decided) = (is_connected, None);
    }

    pub fn on_status(&mut self, from: ValidatorIndex) {
        if let Some(peer) = self.peers.get_mut(from.as_usize()) {
            peer.is_in_epoch = true;
        }
    }

    pub fn on_decided_by(&mut self, from: ValidatorIndex, slot: Slot) {
        if let Some(peer) = self.peers.get_mut(from.as_usize()).filter(|peer| peer.is_connected) {
            peer.decided = peer.decided.max(Some(slot));
        }
    }

    /// Returns how far a connected peer has got, once it has said.
    pub fn decided_by(&self, peer: ValidatorIndex) -> Option<Slot> {
        self.peers.get(peer.as_usize())?.decided
    }

    pub fn guests(&self) -> impl Iterator<Item = ValidatorIndex> {
        self.connected_from(ValidatorIndex(0)).filter(|peer| peer.as_usize() >= self.validators)
    }

    /// The guests that are in this epoch. They hear no votes, so they are told each result.
    pub fn followers(&self) -> impl Iterator<Item = ValidatorIndex> {
        self.guests().filter(|guest| self.peers[guest.as_usize()].is_in_epoch)
    }

    pub fn may_offer_checkpoint(&self, from: ValidatorIndex) -> bool {
        self.peers.get(from.as_usize()).is_some_and(|peer| !peer.has_forged_checkpoint)
    }

    pub fn on_forged_checkpoint(&mut self, from: ValidatorIndex) {
        if let Some(peer) = self.peers.get_mut(from.as_usize()) {
            peer.has_forged_checkpoint = true;
        }
    }

    pub fn set_round_trip(&mut self, validator: ValidatorIndex, round_trip: Duration) {
        if let Some(peer) = self.peers.get_mut(validator.as_usize()) {
            peer.round_trip = Some(round_trip);
        }
    }

    /// The least that its messages take to come, as far as is known.
    pub fn delay_from(&self, validator: ValidatorIndex) -> Duration {
        self.peers.get(validator.as_usize()).and_then(|peer| peer.round_trip).unwrap_or_default() / 2
    }

    /// The round trip to the farthest connected validator, if any has been measured.
    pub fn round_trip(&self) -> Option<Duration> {
        self.peers[..self.validators]
            .iter()
            .filter(|peer| peer.is_connected)
            .filter_map(|peer| peer.round_trip)
            .max()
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
        let proposer = self.peers.get(block.lane.as_usize()).filter(|_| self.me.as_usize() < self.validators);
        proposer.is_some_and(|peer| peer.is_connected && peer.newest_block <= block.slot + 1)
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
