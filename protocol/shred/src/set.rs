//! FEC sets, whole or a shred at a time.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{BlockIds, Digest, Epoch, Slot, ValidatorIndex};

use crate::merkle::{self, LeafHasher, Proof};

/// A set has this many data shreds, and as many coding shreds.
pub(crate) const DATA_SHREDS: usize = 32;
const MAX_SHRED_BYTES: usize = 32 << 10;
/// The most data in one set.
pub const MAX_SET_BYTES: usize = DATA_SHREDS * MAX_SHRED_BYTES;
pub(crate) const MAX_SETS: usize = 1024;

/// What all the shreds of a set have in common. Every leaf of the set's tree commits to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetHeader {
    pub epoch: Epoch,
    pub slot: Slot,
    pub proposer: ValidatorIndex,
    /// The index of the set's first data shred within the block: 0, 32, 64 and so on.
    pub fec_set_index: u32,
    pub shred_size: u32,
    /// How many slots back the block's parent is.
    pub parent_offset: u64,
    pub is_last: bool,
    /// With `chained` ids, the root of the set before, or in the first set the parent's id. Else `None`.
    pub chained_root: Option<Digest>,
}

impl SetHeader {
    /// The set's place in its block, from 0.
    pub(crate) fn number(&self) -> usize {
        self.fec_set_index as usize / DATA_SHREDS
    }

    /// The set's place among its block's signed roots. With `double` ids the seal comes first.
    pub fn part(&self) -> u32 {
        self.number() as u32 + u32::from(self.chained_root.is_none())
    }

    pub(crate) fn scheme(&self) -> BlockIds {
        if self.chained_root.is_some() { BlockIds::Chained } else { BlockIds::Double }
    }

    pub(crate) fn data_bytes(&self) -> usize {
        DATA_SHREDS * self.shred_size as usize
    }

    pub(crate) fn is_well_formed(&self) -> bool {
        (self.fec_set_index as usize).is_multiple_of(DATA_SHREDS)
            && self.number() < MAX_SETS
            && (2..=MAX_SHRED_BYTES).contains(&(self.shred_size as usize))
            // The code works on 16-bit symbols.
            && self.shred_size.is_multiple_of(2)
            && (1..=self.slot.0).contains(&self.parent_offset)
    }

    /// Whether this set directly continues `previous`, whose root is `previous_root`.
    pub(crate) fn follows(&self, previous: &Self, previous_root: Digest) -> bool {
        let block = |set: &Self| (set.epoch, set.slot, set.proposer, set.parent_offset, set.scheme());
        block(self) == block(previous)
            && self.number() == previous.number() + 1
            && self.chained_root.is_none_or(|root| root == previous_root)
            && !previous.is_last
    }
}

/// All the data shreds of a set. With the root of the coding half they prove the set's root, so whoever
/// has them need not encode.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DataSet {
    pub header: SetHeader,
    pub coding_root: Digest,
    pub data: Bytes,
}

impl DataSet {
    /// `None` if the set is malformed.
    pub fn root(&self) -> Option<Digest> {
        (self.header.is_well_formed() && self.data.len() == self.header.data_bytes())
            .then(|| merkle::join(merkle::root(&self.data_leaves()), self.coding_root))
    }

    pub(crate) fn data_shreds(&self) -> impl Iterator<Item = &[u8]> {
        self.data.chunks_exact(self.header.shred_size as usize)
    }

    pub(crate) fn data_leaves(&self) -> Vec<Digest> {
        LeafHasher::new(&self.header).leaves(0, self.data_shreds())
    }
}

/// One sixty-fourth of a set, which verifies alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shred {
    pub header: SetHeader,
    /// Data shreds are 0 to 31, and coding shreds 32 to 63.
    pub position: u8,
    pub data: Bytes,
    pub proof: Proof,
}

impl Shred {
    /// The root to which the proof leads; `None` if the shred is malformed.
    pub fn root(&self) -> Option<Digest> {
        let well_formed = self.header.is_well_formed()
            && usize::from(self.position) < 2 * DATA_SHREDS
            && self.data.len() == self.header.shred_size as usize;
        let leaf = || LeafHasher::new(&self.header).leaf(self.position, &self.data);
        well_formed.then(|| merkle::root_from_proof(self.position, leaf(), &self.proof))
    }
}
