//! The RFC 9162 Merkle tree whose entries are the log's transaction ids.

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::TxId;
use crate::byte_array::byte_array;

byte_array!(
    /// The SHA-256 hash of a leaf or a subtree.
    TreeHash, 32
);

impl TreeHash {
    /// The root of a tree with no entries.
    pub fn empty() -> Self {
        Self(Sha256::digest([]).into())
    }

    pub fn leaf(id: &TxId) -> Self {
        Self(Sha256::new().chain_update([0]).chain_update(id.0).finalize().into())
    }

    pub fn parent(left: &Self, right: &Self) -> Self {
        Self(Sha256::new().chain_update([1]).chain_update(left.0).chain_update(right.0).finalize().into())
    }
}

/// The 2^`level` entries from `first` on, which is a multiple of that. Its hash never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Subtree {
    pub first: u64,
    pub level: u32,
}

impl Subtree {
    /// The index after its last entry.
    pub fn end(self) -> u64 {
        self.first + (1 << self.level)
    }

    /// The fewest subtrees that make up `first..end`, largest first. The range must be a node of some tree.
    pub fn covering(mut first: u64, end: u64) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || {
            let subtree = Self { first, level: (end - first).checked_ilog2()? };
            first = subtree.end();
            Some(subtree)
        })
    }
}

/// The right edge of the tree: all that it takes to append to it and to compute its root.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accumulator {
    size: u64,
    /// One for each bit set in `size`, largest first.
    peaks: Vec<TreeHash>,
}

impl Accumulator {
    /// The tree as it was with `size` entries.
    pub fn at<E>(size: u64, hash_of: impl FnMut(Subtree) -> Result<TreeHash, E>) -> Result<Self, E> {
        Ok(Self { size, peaks: Subtree::covering(0, size).map(hash_of).collect::<Result<_, _>>()? })
    }

    /// One that was decoded may not be.
    pub fn is_well_formed(&self) -> bool {
        self.peaks.len() == self.size.count_ones() as usize && self.size < 1 << 63
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn peaks(&self) -> impl Iterator<Item = (Subtree, TreeHash)> {
        Subtree::covering(0, self.size).zip(self.peaks.iter().copied())
    }

    pub fn root(&self) -> TreeHash {
        join(&self.peaks)
    }

    /// Appends an entry, and tells `completed` of each subtree that ends with it.
    pub fn push(&mut self, id: &TxId, mut completed: impl FnMut(Subtree, TreeHash)) {
        let mut hash = TreeHash::leaf(id);
        self.size += 1;
        for level in 1..=self.size.trailing_zeros() {
            let Some(left) = self.peaks.pop() else { break };
            hash = TreeHash::parent(&left, &hash);
            completed(Subtree { first: self.size - (1 << level), level }, hash);
        }
        self.peaks.push(hash);
    }
}

/// The hash of the node that these subtrees, largest first, make up.
pub(crate) fn join(subtrees: &[TreeHash]) -> TreeHash {
    let joined = subtrees.iter().rev().copied().reduce(|right, left| TreeHash::parent(&left, &right));
    joined.unwrap_or_else(TreeHash::empty)
}
