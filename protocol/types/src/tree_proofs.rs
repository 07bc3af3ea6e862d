//! Proofs about the accumulator: RFC 9162's inclusion and consistency proofs.

use serde::{Deserialize, Serialize};

use crate::accumulator::join;
use crate::{Subtree, TreeHash, TxId};

/// A tree of some size, by its root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeHead {
    pub size: u64,
    pub root: TreeHash,
}

/// Shows that an entry is at one index of the log. The hashes run from the leaf's sibling upwards.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(transparent)]
pub struct InclusionProof(pub Vec<TreeHash>);

/// Shows that one log begins with another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ExtensionProof(pub Vec<TreeHash>);

/// A node of the tree, as the entries `first..end`.
#[derive(Clone, Copy)]
struct Node {
    first: u64,
    end: u64,
}

impl Node {
    fn hash<E>(self, hash_of: impl FnMut(Subtree) -> Result<TreeHash, E>) -> Result<TreeHash, E> {
        Ok(join(&Subtree::covering(self.first, self.end).map(hash_of).collect::<Result<Vec<_>, E>>()?))
    }
}

/// Walks from the root of a tree of `size` towards entry `index`, until `stop` or the leaf. Gives the node
/// reached, and the siblings on the way back up.
fn descend(index: u64, size: u64, stop: impl Fn(Node) -> bool) -> (Node, Vec<Node>) {
    let (mut node, mut siblings) = (Node { first: 0, end: size }, Vec::new());
    while node.end - node.first > 1 && !stop(node) {
        let split = node.first + (1 << (node.end - node.first - 1).ilog2());
        let (left, right) = (Node { end: split, ..node }, Node { first: split, ..node });
        siblings.push(if index < split { right } else { left });
        node = if index < split { left } else { right };
    }
    siblings.reverse();
    (node, siblings)
}

impl InclusionProof {
    /// `index` must be below `size`.
    pub fn new<E>(
        index: u64,
        size: u64,
        mut hash_of: impl FnMut(Subtree) -> Result<TreeHash, E>,
    ) -> Result<Self, E> {
        let (_, siblings) = descend(index, size, |_| false);
        siblings.into_iter().map(|node| node.hash(&mut hash_of)).collect::<Result<_, _>>().map(Self)
    }

    pub fn proves(&self, id: &TxId, index: u64, tree: TreeHead) -> bool {
        let (_, siblings) = descend(index, tree.size, |_| false);
        let climb = |hash, (node, sibling): (&Node, &TreeHash)| match node.first < index {
            true => TreeHash::parent(sibling, &hash),
            false => TreeHash::parent(&hash, sibling),
        };
        index < tree.size
            && siblings.len() == self.0.len()
            && siblings.iter().zip(&self.0).fold(TreeHash::leaf(id), climb) == tree.root
    }
}

impl ExtensionProof {
    /// It is empty unless `old_size` is between zero and `new_size`.
    pub fn new<E>(
        old_size: u64,
        new_size: u64,
        mut hash_of: impl FnMut(Subtree) -> Result<TreeHash, E>,
    ) -> Result<Self, E> {
        if old_size == 0 || old_size >= new_size {
            return Ok(Self::default());
        }
        let (shared, siblings) = descend(old_size - 1, new_size, |node| node.end == old_size);
        // The verifier has the old root already.
        let nodes = (shared.first > 0).then_some(shared).into_iter().chain(siblings);
        nodes.map(|node| node.hash(&mut hash_of)).collect::<Result<_, _>>().map(Self)
    }

    pub fn proves(&self, old: TreeHead, new: TreeHead) -> bool {
        if old.size >= new.size {
            return old == new && self.0.is_empty();
        }
        if old.size == 0 {
            return old.root == TreeHash::empty() && self.0.is_empty();
        }
        let (shared, siblings) = descend(old.size - 1, new.size, |node| node.end == old.size);
        let (start, rest) = match self.0.split_first() {
            Some((start, rest)) if shared.first > 0 => (*start, rest),
            _ => (old.root, &self.0[..]),
        };
        let climb = |(old_hash, new_hash), (node, sibling): (&Node, &TreeHash)| match node.first < old.size {
            true => (TreeHash::parent(sibling, &old_hash), TreeHash::parent(sibling, &new_hash)),
            false => (old_hash, TreeHash::parent(&new_hash, sibling)),
        };
        siblings.len() == rest.len()
            && siblings.iter().zip(rest).fold((start, start), climb) == (old.root, new.root)
    }
}
