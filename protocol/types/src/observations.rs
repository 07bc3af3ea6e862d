//! What a block says about other lanes (docs/protocol.md, "Deferred lanes").

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{BlockRef, Committee, Feature, ValidatorIndex};

/// Both lists are empty while every lane is prompt, and always without [`Feature::DeferredLanes`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observations {
    /// The proposer has these blocks on disk with their undelivered ancestors, and will serve them. Oldest first.
    pub attested: Arc<[BlockRef]>,
    /// By how much each of these lanes has been late since the proposer's last block, in ascending order of lane.
    pub lateness: Arc<[(ValidatorIndex, u8)]>,
}

impl Observations {
    /// A lane gains one block a slot, so this leaves room to clear a backlog.
    pub const MAX_ATTESTED_PER_LANE: usize = 4;
    pub const MAX_ATTESTED: usize = 1024;
    /// Lateness is counted in this many steps to a message delay, as its reporter measures that delay.
    pub const STEPS_PER_DELAY: u16 = 16;

    /// Says whether a block in `proposer`'s lane may hold these.
    pub fn are_well_formed(&self, proposer: ValidatorIndex, committee: &Committee) -> bool {
        let is_peer = |lane: ValidatorIndex| lane != proposer && committee.contains(lane);
        let mut counts = BTreeMap::<ValidatorIndex, usize>::new();
        let is_within_quota = |block: &BlockRef| {
            let count = counts.entry(block.lane).or_default();
            *count += 1;
            is_peer(block.lane) && *count <= Self::MAX_ATTESTED_PER_LANE
        };
        (*self == Self::default() || committee.parameters().has(Feature::DeferredLanes))
            && self.attested.len() <= Self::MAX_ATTESTED
            && self.attested.is_sorted_by(|a, b| a < b)
            && self.attested.iter().all(is_within_quota)
            && self.lateness.is_sorted_by(|a, b| a.0 < b.0)
            && self.lateness.iter().all(|(lane, _)| is_peer(*lane))
    }
}
