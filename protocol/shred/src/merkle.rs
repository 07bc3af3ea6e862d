//! The tree over an FEC set's 64 shreds: data on the left, coding on the right.

use std::sync::LazyLock;

use sheaf_types::Digest;

use crate::SetHeader;

pub(crate) const PROOF_LENGTH: usize = 6;
/// Siblings from the leaf up.
pub(crate) type Proof = [Digest; PROOF_LENGTH];

static NODE_KEY: LazyLock<Digest> = LazyLock::new(|| Digest::of("sheaf/shred-node", &()));

/// Hashes shreds so that each commits to its set's header and its own position.
pub(crate) struct LeafHasher(Digest);

impl LeafHasher {
    pub fn new(header: &SetHeader) -> Self {
        Self(Digest::of("sheaf/shred-leaf", header))
    }

    /// The context goes into the key, which leaves the data aligned for BLAKE3's vector code.
    pub fn leaf(&self, position: u8, data: &[u8]) -> Digest {
        let key = blake3::keyed_hash(&self.0.0, &[position]);
        Digest(*blake3::keyed_hash(key.as_bytes(), data).as_bytes())
    }

    pub fn leaves<'a>(&self, first: u8, shreds: impl Iterator<Item = &'a [u8]>) -> Vec<Digest> {
        (first..).zip(shreds).map(|(position, data)| self.leaf(position, data)).collect()
    }
}

pub(crate) fn join(left: Digest, right: Digest) -> Digest {
    Digest(*blake3::keyed_hash(&NODE_KEY.0, [left.0, right.0].as_flattened()).as_bytes())
}

/// The root over any number of leaves. The left subtree takes the smaller half.
pub(crate) fn root(leaves: &[Digest]) -> Digest {
    match leaves {
        [] => *NODE_KEY,
        [leaf] => *leaf,
        _ => {
            let (left, right) = leaves.split_at(leaves.len() / 2);
            join(root(left), root(right))
        }
    }
}

/// A proof for each of a set's leaves.
pub(crate) fn proofs(leaves: Vec<Digest>) -> Vec<Proof> {
    let above =
        |level: &Vec<Digest>| Some(level.chunks_exact(2).map(|pair| join(pair[0], pair[1])).collect());
    let levels: Vec<Vec<Digest>> = std::iter::successors(Some(leaves), above).take(PROOF_LENGTH).collect();
    let proof = |leaf: usize| std::array::from_fn(|height| levels[height][(leaf >> height) ^ 1]);
    (0..levels[0].len()).map(proof).collect()
}

pub(crate) fn root_from_proof(position: u8, leaf: Digest, proof: &Proof) -> Digest {
    proof.iter().enumerate().fold(leaf, |node, (height, sibling)| match position >> height & 1 {
        0 => join(node, *sibling),
        _ => join(*sibling, node),
    })
}
