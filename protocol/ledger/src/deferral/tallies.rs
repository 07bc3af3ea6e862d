//! Counts who has attested which block.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sheaf_types::{BlockHeader, BlockRef, Committee, Signers, Slot, ValidatorIndex};

/// A block is *witnessed* once a witness set has attested it. Only then is it known to exist, and to be its
/// proposer's own: an id vouches for a block's bytes, but anyone can make a block in any lane.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tallies {
    unconfirmed: BTreeMap<BlockRef, Signers>,
    witnessed: BTreeMap<BlockRef, Witnessed>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Witnessed {
    pub attesters: Signers,
    /// The first slot in which they were a witness set.
    pub since: Slot,
}

impl Tallies {
    /// One attester may have this many attestations that no witness set shares. Beyond it, its oldest are forgotten.
    pub const MAX_UNCONFIRMED: usize = 1024;

    /// Counts a block's attestations from `slot` on, each once. A block cannot attest one of a later slot.
    pub fn count(&mut self, header: &BlockHeader, slot: Slot, committee: &Committee) {
        for &block in header.observations.attested.iter().filter(|block| block.slot <= header.block.slot) {
            if let Some(witnessed) = self.witnessed.get_mut(&block) {
                witnessed.attesters.insert(header.block.lane);
                continue;
            }
            let mut attesters = self.unconfirmed.remove(&block).unwrap_or_default();
            attesters.insert(header.block.lane);
            if committee.stake_of(&attesters) >= committee.witness() {
                self.witnessed.insert(block, Witnessed { attesters, since: slot });
            } else {
                self.unconfirmed.insert(block, attesters);
            }
        }
    }

    /// Returns the witnessed blocks, oldest first.
    pub fn witnessed(&self) -> impl Iterator<Item = (BlockRef, &Witnessed)> {
        self.witnessed.iter().map(|(block, witnessed)| (*block, witnessed))
    }

    pub fn is_witnessed(&self, block: &BlockRef) -> bool {
        self.witnessed.contains_key(block)
    }

    pub fn blocks_held(&self) -> usize {
        self.unconfirmed.len() + self.witnessed.len()
    }

    pub(super) fn remove(&mut self, block: &BlockRef) {
        self.witnessed.remove(block);
    }

    /// Forgets the blocks that are at or behind their lanes' `tips`, and those of the slots up to `expired`.
    pub fn forget(&mut self, tips: &[BlockRef], expired: Slot) {
        let is_open = |block: &BlockRef| {
            tips.get(block.lane.as_usize()).is_some_and(|tip| block.slot > tip.slot.max(expired))
        };
        self.unconfirmed.retain(|block, _| is_open(block));
        self.witnessed.retain(|block, _| is_open(block));
        self.enforce_limit();
    }

    /// A faulty attester can name any number of blocks that do not exist, and crowds out only its own.
    fn enforce_limit(&mut self) {
        if self.unconfirmed.len() <= Self::MAX_UNCONFIRMED {
            return;
        }
        let mut counts = BTreeMap::<ValidatorIndex, usize>::new();
        for attesters in self.unconfirmed.values_mut().rev() {
            attesters.iter().for_each(|attester| *counts.entry(attester).or_default() += 1);
            let has_room = |attester: &ValidatorIndex| counts[attester] <= Self::MAX_UNCONFIRMED;
            if !attesters.iter().all(|attester| has_room(&attester)) {
                *attesters = attesters.iter().filter(has_room).collect();
            }
        }
        self.unconfirmed.retain(|_, attesters| *attesters != Signers::EMPTY);
    }
}
