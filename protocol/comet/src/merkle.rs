//! The Merkle tree of RFC 6962, from which CometBFT makes every hash of a list.

use sha2::{Digest as _, Sha256};

use crate::Hash;

pub(crate) fn root<Leaf: AsRef<[u8]>>(leaves: &[Leaf]) -> Hash {
    match leaves {
        [] => Sha256::digest([]),
        [leaf] => Sha256::new().chain_update([0]).chain_update(leaf).finalize(),
        _ => {
            let (left, right) = leaves.split_at(leaves.len().next_power_of_two() / 2);
            Sha256::new().chain_update([1]).chain_update(root(left)).chain_update(root(right)).finalize()
        }
    }
    .into()
}
