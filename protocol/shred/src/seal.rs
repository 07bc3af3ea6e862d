//! The header of a block with a `double` id.

use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Epoch, Slot, ValidatorIndex};

use crate::set::MAX_SETS;
use crate::{SetHeader, merkle};

/// Signed and sent after the sets, which therefore need not wait for each other or for the parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seal {
    pub epoch: Epoch,
    pub slot: Slot,
    pub proposer: ValidatorIndex,
    pub parent_offset: u64,
    pub parent_id: Digest,
    pub set_count: u32,
    /// The root of the tree over the sets' roots.
    pub sets_root: Digest,
}

impl Seal {
    /// Seals the sets whose roots are `roots`, of which `set` is any one.
    pub fn new(set: &SetHeader, parent_id: Digest, roots: &[Digest]) -> Self {
        let SetHeader { epoch, slot, proposer, parent_offset, .. } = *set;
        Self {
            epoch,
            slot,
            proposer,
            parent_offset,
            parent_id,
            set_count: roots.len() as u32,
            sets_root: merkle::root(roots),
        }
    }

    /// The block's id: the top of the second tree, which joins the sets' roots to the rest of the header.
    pub fn id(&self) -> Digest {
        Digest::of("sheaf/block-seal", self)
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        (1..=MAX_SETS).contains(&(self.set_count as usize)) && (1..=self.slot.0).contains(&self.parent_offset)
    }

    /// Whether a set could belong to this block, as far as its header tells.
    pub(crate) fn admits(&self, set: &SetHeader) -> bool {
        let count = self.set_count as usize;
        (set.epoch, set.slot, set.proposer, set.parent_offset)
            == (self.epoch, self.slot, self.proposer, self.parent_offset)
            && set.number() < count
            && set.is_last == (set.number() + 1 == count)
    }

    pub(crate) fn covers(&self, roots: &[Digest]) -> bool {
        roots.len() == self.set_count as usize && merkle::root(roots) == self.sets_root
    }
}
