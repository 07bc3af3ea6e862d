//! The order of validators in each slot.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_ledger::SlotEnd;
use sheaf_types::{Committee, Slot, ValidatorIndex};

pub(super) type Ranking = Arc<[ValidatorIndex]>;

/// Knows the rankings up to a pipeline's depth past the last decision.
pub(super) struct Rankings {
    depth: u64,
    by_slot: BTreeMap<Slot, Ranking>,
}

impl Rankings {
    /// `recent` holds the epoch's last `pipeline_depth` delivered slots, oldest first.
    pub fn new(committee: &Committee, recent: &[SlotEnd]) -> Self {
        let depth = committee.parameters().pipeline_depth;
        let (before, opening) =
            (committee.opening().slot, Ranking::from(&committee.opening().state.ranking[..]));
        let mut by_slot: BTreeMap<_, _> =
            before.until(before + depth).map(|slot| (slot, opening.clone())).collect();
        by_slot.extend(recent.iter().map(|end| (end.slot(), end.ranking.clone())));
        let mut rankings = Self { depth, by_slot };
        recent.iter().for_each(|end| rankings.on_decided(end.slot(), end.value.len()));
        rankings.forget_before(recent.last().map_or(Slot::GENESIS, SlotEnd::slot));
        rankings
    }

    pub fn known(&self) -> usize {
        self.by_slot.len()
    }

    pub fn get(&self, slot: Slot) -> Option<&Ranking> {
        self.by_slot.get(&slot)
    }

    /// Takes decisions in order. A value ends early only where honest inputs differed, so the validator
    /// there goes to the end, where it can cut nobody else off.
    pub fn on_decided(&mut self, slot: Slot, value_length: usize) {
        let demoted = self.get(slot).and_then(|ranking| ranking.get(value_length)).copied();
        let Some(previous) = self.get(slot + self.depth - 1) else { return };
        let next = match demoted {
            Some(demoted) => {
                previous.iter().copied().filter(|other| *other != demoted).chain([demoted]).collect()
            }
            None => previous.clone(),
        };
        self.by_slot.insert(slot + self.depth, next);
    }

    pub fn forget_before(&mut self, slot: Slot) {
        self.by_slot = self.by_slot.split_off(&slot);
    }
}
