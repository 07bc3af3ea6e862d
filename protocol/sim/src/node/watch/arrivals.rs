//! How blocks came to a node. It serves the coverage counters, and decides nothing.

use std::collections::{BTreeMap, BTreeSet};

use sheaf_shred::Piece;
use sheaf_types::{BlockRef, Slot, ValidatorIndex};

/// A bit for each of a set's data shreds.
const ALL_DATA: u64 = u32::MAX as u64;

/// The shreds that one piece brings, a bit for each.
pub(in crate::node) struct Arrival {
    block: (ValidatorIndex, Slot),
    part: u32,
    shreds: u64,
}

impl Arrival {
    pub fn of(piece: &Piece) -> Self {
        let shreds = match piece {
            Piece::Shred(shred, _) => 1u64.unbounded_shl(shred.position.into()),
            Piece::Set(..) | Piece::Seal(..) => ALL_DATA,
        };
        Self { block: (piece.proposer(), piece.slot()), part: piece.part(), shreds }
    }
}

#[derive(Default)]
pub(super) struct Arrivals {
    /// For each part of each block, the shreds that came until there were enough.
    held: BTreeMap<(ValidatorIndex, Slot), BTreeMap<u32, u64>>,
    dead: BTreeSet<(ValidatorIndex, Slot)>,
}

impl Arrivals {
    pub fn on_accepted(&mut self, Arrival { block, part, shreds }: Arrival) {
        let held = self.held.entry(block).or_default().entry(part).or_default();
        if held.count_ones() < ALL_DATA.count_ones() {
            *held |= shreds;
        }
    }

    /// Says whether some of the block's data never came, and so was decoded.
    pub fn on_complete(&mut self, block: BlockRef) -> bool {
        let parts = self.held.remove(&(block.lane, block.slot)).unwrap_or_default();
        parts.values().any(|held| held & ALL_DATA != ALL_DATA)
    }

    pub fn on_dead(&mut self, lane: ValidatorIndex, slot: Slot) {
        self.dead.insert((lane, slot));
    }

    /// Says whether the block's slot was dead here.
    pub fn on_delivered(&mut self, block: BlockRef) -> bool {
        self.held.retain(|(lane, slot), _| *lane != block.lane || *slot > block.slot);
        self.dead.remove(&(block.lane, block.slot))
    }
}
