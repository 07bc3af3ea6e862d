//! Verifies what arrives of other validators' blocks, in bounded memory.

use std::collections::BTreeMap;

use sheaf_types::{BlockRef, Committee, Evidence, Slot, ValidatorIndex};

use crate::coding::Coder;
use crate::slot_buffer::SlotBuffer;
use crate::{BlockError, Parcel, Piece, ValidatedBlock};

/// What a piece brought about.
pub enum Progress {
    /// The first piece of a validator's block for a slot.
    Started {
        lane: ValidatorIndex,
        slot: Slot,
    },
    /// A verified shred that this node must pass on.
    Relay(Parcel),
    Equivocation(Evidence),
    Complete(Box<ValidatedBlock>),
    /// The proposer signed something broken, so its slot is skipped.
    Dead {
        lane: ValidatorIndex,
        slot: Slot,
        cause: BlockError,
    },
}

/// Why a piece was dropped. Anyone could have made it, so it is not held against the proposer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejected {
    #[error("malformed")]
    Malformed,
    /// Unchained where ids are `chained`, or the other way about.
    #[error("wrong_scheme")]
    WrongScheme,
    #[error("forged")]
    Forged,
    /// Sound, perhaps, but this node has no more use for it.
    #[error("redundant")]
    Redundant,
    #[error("stale")]
    Stale,
    #[error("too_far_ahead")]
    TooFarAhead,
}

pub struct Assembler {
    committee: Committee,
    me: ValidatorIndex,
    coder: Coder,
    lanes: Vec<Lane>,
}

struct Lane {
    /// Pieces for this slot and earlier ones are stale.
    floor: Slot,
    slots: BTreeMap<Slot, SlotBuffer>,
    bytes: usize,
}

impl Assembler {
    /// `tips` holds each lane's last delivered block.
    pub fn new(committee: Committee, me: ValidatorIndex, tips: &[BlockRef]) -> Self {
        let lane = |tip: &BlockRef| Lane { floor: tip.slot, slots: BTreeMap::new(), bytes: 0 };
        Self { committee, me, coder: Coder::default(), lanes: tips.iter().map(lane).collect() }
    }

    /// Takes a piece from any source. `decided` is the slot up to which this node knows every decision.
    pub fn add(&mut self, piece: Piece, decided: Slot) -> Result<Vec<Progress>, Rejected> {
        let (slot, parameters) = (piece.slot(), self.committee.parameters());
        let lane = self.lanes.get_mut(piece.proposer().as_usize()).ok_or(Rejected::Malformed)?;
        if piece.epoch() != self.committee.epoch() || slot <= lane.floor {
            return Err(Rejected::Stale);
        }
        if slot > decided + parameters.lookahead() {
            return Err(Rejected::TooFarAhead);
        }
        if piece.scheme() != parameters.block_ids {
            return Err(Rejected::WrongScheme);
        }
        if piece.proposer() == self.me {
            return Err(Rejected::Redundant);
        }
        let mut buffer = lane.take(slot).unwrap_or_else(SlotBuffer::new);
        let progress = buffer.add(piece, self.me, &mut self.coder, &self.committee);
        if !buffer.is_empty() {
            lane.bytes += buffer.memory_bytes();
            lane.slots.insert(slot, buffer);
            lane.shrink(2 * parameters.lookahead() as usize, 2 * parameters.max_lane_bytes as usize);
        }
        progress
    }
}

impl Lane {
    fn take(&mut self, slot: Slot) -> Option<SlotBuffer> {
        self.slots.remove(&slot).inspect(|buffer| self.bytes -= buffer.memory_bytes())
    }

    /// Forgets the oldest slots first. Only the lane's owner can fill it, so it crowds out nobody else.
    fn shrink(&mut self, max_slots: usize, max_bytes: usize) {
        while (self.slots.len() > max_slots || self.bytes > max_bytes)
            && let Some((&oldest, _)) = self.slots.first_key_value()
        {
            self.take(oldest);
            self.floor = oldest;
        }
    }
}
