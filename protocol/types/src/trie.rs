//! Prefixes that enough stake shares.

use crate::{Entry, Stake, Vector};

/// The longest prefix that voters with at least `threshold` stake share; ties go to the lower digest.
/// It is empty if they share nothing.
///
/// Walks the trie of `votes` a level at a time without building it, keeping only the branches that are
/// heavy enough. For a witness set there are at most two.
pub fn longest_shared_prefix(votes: &[(&Vector, Stake)], threshold: Stake) -> Vector {
    let mut branches = vec![votes.to_vec()];
    let mut depth = 0;
    loop {
        let children: Vec<_> =
            branches.iter().flat_map(|branch| heavy_children(branch, depth, threshold)).collect();
        if children.is_empty() {
            break;
        }
        branches = children;
        depth += 1;
    }
    let prefixes =
        branches.iter().filter_map(|branch| branch.first()).map(|(vector, _)| vector.prefix(depth));
    prefixes.min_by_key(Vector::digest).unwrap_or_default()
}

/// Extends `prefix` to `length` entries, each the id that `threshold` stake has there, else ⊥.
///
/// Without this a slot could be made to end where the honest inputs agree, and the honest validator
/// ranked there would be demoted for it.
pub(crate) fn fill(prefix: &Vector, length: usize, votes: &[(&Vector, Stake)], threshold: Stake) -> Vector {
    let supported = |position: usize| {
        let heavy = heavy_children(votes, position, threshold);
        let entries = heavy.iter().filter_map(|child| child.first()?.0.get(position));
        entries.filter(|entry| **entry != Entry::Skip).min().cloned().unwrap_or(Entry::Skip)
    };
    prefix.iter().cloned().chain((prefix.len()..length).map(supported)).collect()
}

/// Splits `votes` by their entry at `depth`, and keeps the parts that have `threshold` stake.
fn heavy_children<'a>(
    votes: &[(&'a Vector, Stake)],
    depth: usize,
    threshold: Stake,
) -> Vec<Vec<(&'a Vector, Stake)>> {
    let mut longer: Vec<_> = votes.iter().copied().filter(|(vector, _)| vector.len() > depth).collect();
    longer.sort_by(|a, b| a.0[depth].cmp(&b.0[depth]));
    longer
        .chunk_by(|a, b| a.0[depth] == b.0[depth])
        .filter(|child| child.iter().map(|(_, stake)| stake).sum::<Stake>() >= threshold)
        .map(<[_]>::to_vec)
        .collect()
}
