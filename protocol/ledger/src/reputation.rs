//! How validators have lately done, and the opening ranking that follows.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sheaf_types::{Charter, Committee, Digest, Epoch, RankingPolicy, Validator, ValidatorIndex};

const MAX_EPOCHS: usize = 5;
const SLOTS_PER_VALIDATOR: u64 = 10;
const FAILING_WEIGHT: u128 = 1;
const INACTIVE_WEIGHT: u128 = 10;
const ACTIVE_WEIGHT: u128 = 1000;

/// One validator's record in one epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    pub blocks_delivered: u64,
    /// Slots in which its entry was ⊥, or the one at which the value was cut.
    pub slots_failed: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct EpochTallies {
    slots: u64,
    by_name: BTreeMap<String, Tally>,
}

/// The last epochs' tallies, newest first. Each epoch hands them to the next, so no node counts from history.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reputation(Vec<EpochTallies>);

impl Reputation {
    /// With `committee`'s epoch of `slots` added.
    pub(crate) fn after(&self, committee: &Committee, slots: u64, tallies: &[Tally]) -> Self {
        let names = committee.members().iter().map(|member| member.name.clone());
        let newest = EpochTallies { slots, by_name: names.zip(tallies.iter().copied()).collect() };
        Self([newest].into_iter().chain(self.0.iter().cloned()).take(MAX_EPOCHS).collect())
    }

    pub(crate) fn ranking(&self, epoch: Epoch, charter: &Charter, seed: Digest) -> Vec<ValidatorIndex> {
        let size = charter.validators.len();
        let mut listed: Vec<_> = (0..).map(ValidatorIndex).take(size).collect();
        match charter.parameters.ranking {
            RankingPolicy::Fixed => {}
            RankingPolicy::Rotating => listed.rotate_left((epoch.0 % size as u64) as usize),
            RankingPolicy::Reputation => {
                let weights = charter.validators.iter().map(|validator| self.weight(validator, size));
                return shuffle(listed.into_iter().zip(weights).collect(), seed);
            }
        }
        listed
    }

    fn weight(&self, validator: &Validator, committee_size: usize) -> u128 {
        let (mut spanned, mut served, mut total) = (0, 0, Tally::default());
        for epoch in &self.0 {
            if let Some(tally) = epoch.by_name.get(&validator.name) {
                served += epoch.slots;
                total.blocks_delivered += tally.blocks_delivered;
                total.slots_failed += tally.slots_failed;
            }
            spanned += epoch.slots;
            if spanned >= SLOTS_PER_VALIDATOR * committee_size as u64 {
                break;
            }
        }
        let factor = match total {
            Tally { blocks_delivered: 0, .. } => INACTIVE_WEIGHT,
            Tally { slots_failed, .. } if 10 * slots_failed > served => FAILING_WEIGHT,
            _ => ACTIVE_WEIGHT,
        };
        u128::from(validator.stake) * factor
    }
}

/// Draws the validators one by one, each with a chance in proportion to its weight.
fn shuffle(mut pool: Vec<(ValidatorIndex, u128)>, seed: Digest) -> Vec<ValidatorIndex> {
    let draw = |turn: u64| {
        let random = Digest::of("sheaf/ranking", &(seed, turn)).0;
        let total: u128 = pool.iter().map(|(_, weight)| weight).sum();
        // Weights stay below 2⁷², so the remainder's bias is under 2⁻⁵⁶.
        let mut point = u128::from_le_bytes(*random.first_chunk()?).checked_rem(total)?;
        let holds_point =
            |(_, weight): &(_, u128)| point.checked_sub(*weight).map(|rest| point = rest).is_none();
        Some(pool.remove(pool.iter().position(holds_point)?).0)
    };
    (0..).map_while(draw).collect()
}
