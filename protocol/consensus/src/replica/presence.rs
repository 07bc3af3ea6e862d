//! Who is connected, and which validators are worth waiting for.

use std::cmp::Reverse;
use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Feature, Signers, Slot, Time, ValidatorIndex};

pub(crate) struct Presence {
    committee: Committee,
    me: ValidatorIndex,
    /// How long a validator may leave this node's block unanswered by one of its own.
    tolerance: Duration,
    validators: usize,
    /// The validators, and then the guests.
    peers: Vec<Peer>,
    /// The round trips to a quorum and to the farthest validator, of those that are connected and measured.
    quorum_round_trip: Option<Duration>,
    longest_round_trip: Option<Duration>,
}

#[derive(Clone)]
struct Peer {
    is_connected: bool,
    /// Its blocks come through other peers, so they are worth waiting for even if it is not connected.
    is_forwarded: bool,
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
        is_forwarded: false,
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
        let (committee, peers) = (committee.clone(), vec![Peer::ABSENT; validators]);
        Self {
            committee,
            me,
            tolerance,
            validators,
            peers,
            quorum_round_trip: None,
            longest_round_trip: None,
        }
    }

    pub fn set_connected(&mut self, number: ValidatorIndex, is_connected: bool) {
        self.peers.resize(self.peers.len().max(number.as_usize() + 1), Peer::ABSENT);
        let peer = &mut self.peers[number.as_usize()];
        if number.as_usize() >= self.validators {
            // Another guest may have the number now.
            *peer = Peer::ABSENT;
        }
        (peer.is_connected, peer.is_forwarded, peer.decided) = (is_connected, false, None);
        self.rank_round_trips();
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
            peer.round_trip = Some(round_trip.min(2 * self.committee.parameters().delta));
            self.rank_round_trips();
        }
    }

    /// The least that its messages take to come, as far as is known. A validator can inflate its own round trip, so
    /// it is believed only up to twice a quorum's.
    pub fn delay_from(&self, validator: ValidatorIndex) -> Duration {
        let claimed =
            self.peers.get(validator.as_usize()).and_then(|peer| peer.round_trip).unwrap_or_default() / 2;
        self.quorum_round_trip.filter(|_| self.defers_lanes()).map_or(claimed, |most| claimed.min(most))
    }

    /// Returns the delay to the farthest validator that is connected and awaited. No validator can raise it above
    /// the round trip to a quorum.
    pub fn farthest_delay(&self, deferred: &Signers) -> Duration {
        let awaited =
            self.committee.validators().filter(|peer| self.is_connected(*peer) && !deferred.contains(*peer));
        let farthest = awaited.map(|peer| self.delay_from(peer)).max().unwrap_or_default();
        farthest.min(self.quorum_round_trip.unwrap_or_default())
    }

    /// Faulty validators cannot raise this above an honest one's. Short of a quorum, it is the longest.
    pub fn quorum_round_trip(&self) -> Option<Duration> {
        self.quorum_round_trip
    }

    /// Returns the longest that messages on the wire can explain a slot taking. That is four delays from the farthest
    /// validator, or with deferred lanes five from a quorum, as a forwarded block takes one more.
    pub fn slot_time(&self) -> Option<Duration> {
        match self.defers_lanes() {
            true => self.quorum_round_trip.map(|round_trip| round_trip * 5 / 2),
            false => self.longest_round_trip.map(|round_trip| round_trip * 2),
        }
    }

    fn defers_lanes(&self) -> bool {
        self.committee.parameters().has(Feature::DeferredLanes)
    }

    fn rank_round_trips(&mut self) {
        let connected = self.committee.validators().zip(&self.peers).filter(|(_, peer)| peer.is_connected);
        let measured: Vec<_> =
            connected.filter_map(|(number, peer)| Some((number, Reverse(peer.round_trip?)))).collect();
        self.longest_round_trip = measured.iter().map(|(_, Reverse(round_trip))| *round_trip).max();
        let needed = self.committee.quorum().saturating_sub(self.committee.stake(self.me));
        let nearest = self.committee.reached_by(needed, measured).map(|Reverse(round_trip)| round_trip);
        self.quorum_round_trip = nearest.or(self.longest_round_trip);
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

    /// Returns the newest slot for which a piece of a validator's block has come.
    pub fn newest_block(&self, lane: ValidatorIndex) -> Slot {
        self.peers[lane.as_usize()].newest_block
    }

    pub fn on_forwarded(&mut self, lane: ValidatorIndex) {
        self.peers.get_mut(lane.as_usize()).into_iter().for_each(|peer| peer.is_forwarded = true);
    }

    /// Whether a block could still be on its way from its proposer, which sends them in order.
    pub fn may_be_sending(&self, block: BlockRef) -> bool {
        let proposer = self.peers.get(block.lane.as_usize()).filter(|_| self.me.as_usize() < self.validators);
        proposer.is_some_and(|peer| peer.is_connected && peer.newest_block <= block.slot + 1)
    }

    /// Says whether a slot would wait for a validator's block now, were its lane awaited.
    pub fn is_expected(&self, validator: ValidatorIndex, now: Time) -> bool {
        self.expected_until(validator, now + self.tolerance) > now
    }

    /// Until when to wait for a validator's block, in a slot whose wait ends at `deadline`.
    pub fn expected_until(&self, validator: ValidatorIndex, deadline: Time) -> Time {
        match &self.peers[validator.as_usize()] {
            _ if validator == self.me => deadline,
            Peer { is_connected: false, is_forwarded: false, .. } => Time::default(),
            Peer { silent_since: Some(since), .. } => deadline.min(*since + self.tolerance),
            Peer { silent_since: None, .. } => deadline,
        }
    }
}
