//! Verifies what arrives of other validators' blocks, in bounded memory.

use std::collections::BTreeMap;

use sheaf_types::{BlockRef, Committee, Evidence, Parameters, SignedRoot, Slot, ValidatorIndex};

use crate::coding::Coder;
use crate::slot_buffer::SlotBuffer;
use crate::{BlockError, Body, Parcel, Piece, ValidatedBlock};

/// A lane's unfinished blocks may take the room of this many of the largest. An honest proposer sends one after
/// another, so they overlap only as far as its relays differ in speed.
const MAX_UNFINISHED_BLOCKS: usize = 8;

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
    /// The lane has too many unfinished blocks, so this one is given up and its slot must not wait for it.
    Abandoned {
        lane: ValidatorIndex,
        slot: Slot,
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
    /// The slot that was decided when old blocks were last looked for.
    swept_at: Slot,
}

struct Lane {
    /// Pieces for this slot and earlier ones are stale.
    floor: Slot,
    slots: BTreeMap<Slot, SlotBuffer>,
    unfinished_bytes: usize,
}

impl Assembler {
    /// `tips` holds each lane's last delivered block.
    pub fn new(committee: Committee, me: ValidatorIndex, tips: &[BlockRef]) -> Self {
        let lane = |tip: &BlockRef| Lane { floor: tip.slot, slots: BTreeMap::new(), unfinished_bytes: 0 };
        Self {
            committee,
            me,
            coder: Coder::default(),
            lanes: tips.iter().map(lane).collect(),
            swept_at: Slot::GENESIS,
        }
    }

    /// Takes a piece from any source. `decided` is the slot up to which this node knows every decision.
    pub fn add(&mut self, piece: Piece, decided: Slot) -> Result<Vec<Progress>, Rejected> {
        self.abandon_old_blocks(decided);
        let (proposer, slot, parameters) = (piece.proposer(), piece.slot(), self.committee.parameters());
        let lane = self.lanes.get_mut(proposer.as_usize()).ok_or(Rejected::Malformed)?;
        if piece.epoch() != self.committee.epoch() || slot <= lane.floor {
            return Err(Rejected::Stale);
        }
        if slot > decided + parameters.lookahead() {
            return Err(Rejected::TooFarAhead);
        }
        if piece.scheme() != parameters.block_ids {
            return Err(Rejected::WrongScheme);
        }
        if proposer == self.me {
            return Err(Rejected::Redundant);
        }
        let mut buffer = lane.take(slot).unwrap_or_else(|| SlotBuffer::new(decided));
        let progress = buffer.add(piece, self.me, &mut self.coder, &self.committee);
        if !buffer.is_empty() {
            lane.unfinished_bytes += buffer.unfinished_bytes();
            lane.slots.insert(slot, buffer);
        }
        let mut progress = progress?;
        let abandoned = lane.shrink(parameters);
        progress.extend(abandoned.into_iter().map(|slot| Progress::Abandoned { lane: proposer, slot }));
        Ok(progress)
    }

    /// Returns a block that has just been completed here, as its proposer would send it directly.
    pub fn signed_pieces(&self, block: &ValidatedBlock) -> Option<Vec<Piece>> {
        let BlockRef { lane, slot, .. } = block.header().block;
        let signatures = self.lanes.get(lane.as_usize())?.slots.get(&slot)?.signatures(block.roots())?;
        Some(block.pieces(&signatures).collect())
    }

    /// Returns what a validator has signed for this node in a slot, part by part.
    pub fn signed_roots(&self, lane: ValidatorIndex, slot: Slot) -> Vec<(u32, SignedRoot)> {
        let buffer = self.lanes.get(lane.as_usize()).and_then(|lane| lane.slots.get(&slot));
        let most = Body::max_sets(self.committee.parameters()) + 1;
        buffer.into_iter().flat_map(SlotBuffer::signed_roots).take(most).collect()
    }

    /// Returns evidence if a peer's [`Assembler::signed_roots`] contradict this node's.
    pub fn compare(
        &mut self,
        lane: ValidatorIndex,
        slot: Slot,
        theirs: &[(u32, SignedRoot)],
    ) -> Option<Evidence> {
        self.lanes.get_mut(lane.as_usize())?.slots.get_mut(&slot)?.compare(
            (lane, slot),
            theirs,
            &self.committee,
        )
    }

    /// Returns the memory that unfinished blocks take.
    pub fn memory_bytes(&self) -> usize {
        self.lanes.iter().map(|lane| lane.unfinished_bytes).sum()
    }

    /// A block's age counts from its first piece and not from its slot, as a deferred lane may be far behind.
    fn abandon_old_blocks(&mut self, decided: Slot) {
        let lookahead = self.committee.parameters().lookahead();
        if decided < self.swept_at + lookahead {
            return;
        }
        self.swept_at = decided;
        for lane in &mut self.lanes {
            let old = lane
                .slots
                .iter_mut()
                .filter(|(slot, buffer)| buffer.begun_at.max(**slot) + lookahead <= decided);
            old.for_each(|(_, buffer)| buffer.abandon());
            lane.unfinished_bytes = lane.slots.values().map(SlotBuffer::unfinished_bytes).sum();
        }
    }
}

impl Lane {
    fn take(&mut self, slot: Slot) -> Option<SlotBuffer> {
        self.slots.remove(&slot).inspect(|buffer| self.unfinished_bytes -= buffer.unfinished_bytes())
    }

    /// Makes room, oldest slots first, and returns those whose blocks it has abandoned. Only the lane's owner can
    /// fill it, so it crowds out nobody else.
    fn shrink(&mut self, parameters: &Parameters) -> Vec<Slot> {
        // Half of this many slots may be ahead of the decided one, so the floor stays far behind it.
        while self.slots.len() > 2 * parameters.lookahead() as usize
            && let Some((&oldest, _)) = self.slots.first_key_value()
        {
            self.take(oldest);
            self.floor = oldest;
        }
        // Size must not raise the floor, or a few blocks from far ahead would shut out all the slots before them.
        let max_bytes = (MAX_UNFINISHED_BLOCKS * Body::max_data_bytes(parameters))
            .min(2 * parameters.max_lane_bytes as usize);
        let mut unfinished = self.slots.iter_mut().filter(|(_, buffer)| buffer.unfinished_bytes() > 0);
        let mut abandoned = Vec::new();
        while self.unfinished_bytes > max_bytes
            && let Some((slot, buffer)) = unfinished.next()
        {
            self.unfinished_bytes -= buffer.unfinished_bytes();
            buffer.abandon();
            abandoned.push(*slot);
        }
        abandoned
    }
}
