//! Verifies what arrives of other validators' blocks, in bounded memory.

use std::collections::BTreeMap;

use sheaf_types::{BlockRef, Committee, Slot, ValidatorIndex};

use crate::coding::Coder;
use crate::partial::PartialBlock;
use crate::{BlockError, Piece, ValidatedBlock};

/// What a piece brought about.
pub enum Progress {
    /// The first piece of a validator's block for a slot.
    Started {
        lane: ValidatorIndex,
        slot: Slot,
    },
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
    #[error("forged")]
    Forged,
    #[error("stale")]
    Stale,
    #[error("too far ahead")]
    TooFarAhead,
}

pub struct Assembler {
    committee: Committee,
    coder: Coder,
    lanes: Vec<Lane>,
}

struct Lane {
    /// Pieces for this slot and earlier ones are stale.
    floor: Slot,
    /// `None` once a slot is complete or dead: whichever comes first is final.
    slots: BTreeMap<Slot, Option<PartialBlock>>,
    partial_bytes: usize,
}

impl Assembler {
    /// `tips` holds each lane's last delivered block.
    pub fn new(committee: Committee, tips: &[BlockRef]) -> Self {
        let lane = |tip: &BlockRef| Lane { floor: tip.slot, slots: BTreeMap::new(), partial_bytes: 0 };
        Self { committee, coder: Coder::default(), lanes: tips.iter().map(lane).collect() }
    }

    /// Takes a piece from any source. `decided` is the slot up to which this node knows every decision.
    pub fn add(&mut self, piece: Piece, decided: Slot) -> Result<Vec<Progress>, Rejected> {
        let (header, parameters) = (*piece.header(), self.committee.parameters());
        let (lane, slot) = (header.proposer, header.slot);
        let buffer = self.lanes.get_mut(lane.as_usize()).ok_or(Rejected::Malformed)?;
        let known = buffer.slots.get(&slot);
        if header.epoch != self.committee.epoch() || slot <= buffer.floor || matches!(known, Some(None)) {
            return Err(Rejected::Stale);
        }
        if slot > decided + parameters.lookahead() {
            return Err(Rejected::TooFarAhead);
        }
        let root = piece.root().ok_or(Rejected::Malformed)?;
        let message = self.committee.proposal_message(slot, root);
        if !matches!(known, Some(Some(partial)) if partial.knows(&header, root))
            && !self.committee.verifier().verify_proposal(lane, &message, piece.signature())
        {
            return Err(Rejected::Forged);
        }

        let mut progress = Vec::from_iter(known.is_none().then_some(Progress::Started { lane, slot }));
        let mut partial = buffer.take(slot).unwrap_or_default();
        let outcome = partial.add(piece, root, &mut self.coder, &self.committee).transpose();
        buffer.put(slot, outcome.is_none().then_some(partial));
        buffer.shrink(2 * parameters.lookahead() as usize, 2 * parameters.max_lane_bytes as usize);
        progress.extend(outcome.map(|outcome| match outcome {
            Ok(block) => Progress::Complete(Box::new(block)),
            Err(cause) => Progress::Dead { lane, slot, cause },
        }));
        Ok(progress)
    }
}

impl Lane {
    fn take(&mut self, slot: Slot) -> Option<PartialBlock> {
        let partial = self.slots.remove(&slot)??;
        self.partial_bytes -= partial.memory_bytes();
        Some(partial)
    }

    fn put(&mut self, slot: Slot, partial: Option<PartialBlock>) {
        self.partial_bytes += partial.as_ref().map_or(0, PartialBlock::memory_bytes);
        self.slots.insert(slot, partial);
    }

    /// Forgets the oldest slots first. Only the lane's owner can fill it, so it crowds out nobody else.
    fn shrink(&mut self, max_slots: usize, max_bytes: usize) {
        while (self.slots.len() > max_slots || self.partial_bytes > max_bytes)
            && let Some((&oldest, _)) = self.slots.first_key_value()
        {
            self.take(oldest);
            self.floor = oldest;
        }
    }
}
