//! Passes a lane's blocks on to the peers that find it late (docs/protocol.md, "Forwarding a lane").

use std::collections::BTreeMap;

use sheaf_types::{BlockRef, Committee, Signers, Slot, ValidatorIndex};

use crate::{Parcel, Piece};

/// A lane's undecided blocks are kept for later requests up to the size of this many of the largest.
const MAX_KEPT_BLOCKS: u64 = 4;

/// The pieces keep their proposer's signatures, so whoever gets them need not trust this node.
pub struct LaneForwarder {
    max_kept_bytes: u64,
    lanes: Vec<Lane>,
    decided: Slot,
}

#[derive(Default)]
struct Lane {
    /// Each of these peers wants the lane's blocks up to the slot given.
    subscribers: BTreeMap<ValidatorIndex, Slot>,
    undecided: BTreeMap<Slot, Kept>,
}

struct Kept {
    pieces: Vec<Piece>,
    payload_bytes: u64,
    sent_to: Signers,
}

impl Kept {
    fn parcels(&mut self, peers: impl Iterator<Item = ValidatorIndex>) -> Vec<Parcel> {
        let to: Vec<_> = peers.filter(|peer| self.sent_to.insert(*peer)).collect();
        let pieces = self.pieces.iter().filter(|_| !to.is_empty());
        pieces.map(|piece| Parcel { to: to.clone(), piece: piece.clone() }).collect()
    }
}

impl LaneForwarder {
    pub fn new(committee: &Committee) -> Self {
        Self {
            max_kept_bytes: MAX_KEPT_BLOCKS * committee.parameters().max_block_bytes,
            lanes: committee.validators().map(|_| Lane::default()).collect(),
            decided: Slot::GENESIS,
        }
    }

    /// Takes a peer's request, which replaces its last for that lane. Returns the blocks that are already here.
    pub fn subscribe(&mut self, peer: ValidatorIndex, lane: ValidatorIndex, until: Slot) -> Vec<Parcel> {
        let Some(lane) = self.lanes.get_mut(lane.as_usize()) else { return Vec::new() };
        lane.subscribers.insert(peer, until);
        lane.undecided.range_mut(..=until).flat_map(|(_, kept)| kept.parcels([peer].into_iter())).collect()
    }

    /// Takes a block that is whole, and returns what to send to those who have asked for its lane.
    pub fn on_block(
        &mut self,
        block: BlockRef,
        payload_bytes: u64,
        pieces: Vec<Piece>,
        decided: Slot,
    ) -> Vec<Parcel> {
        self.forget_up_to(decided);
        let Some(lane) = self.lanes.get_mut(block.lane.as_usize()) else { return Vec::new() };
        let mut kept = Kept { pieces, payload_bytes, sent_to: Signers::default() };
        let wanting = lane.subscribers.iter().filter(|(_, until)| block.slot <= **until);
        let parcels = kept.parcels(wanting.map(|(peer, _)| *peer));
        let held: u64 = lane.undecided.values().map(|kept| kept.payload_bytes).sum();
        if block.slot > decided && held + payload_bytes <= self.max_kept_bytes {
            lane.undecided.insert(block.slot, kept);
        }
        parcels
    }

    fn forget_up_to(&mut self, decided: Slot) {
        if std::mem::replace(&mut self.decided, decided) < decided {
            self.lanes.iter_mut().for_each(|lane| lane.undecided.retain(|slot, _| *slot > decided));
        }
    }
}
