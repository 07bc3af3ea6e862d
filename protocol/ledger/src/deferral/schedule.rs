//! Which lanes are deferred in which slot.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sheaf_types::{BlockHeader, Committee, Signers, Slot, ValidatorIndex};

use super::score::{DeferralCause, Score, THRESHOLD};
use super::{Probation, Probations};
use crate::SlotEnd;

/// A lane takes another's place only with this many times its score, so that two do not keep changing places.
const EVICTION_FACTOR: u16 = 2;

static NOBODY: Signers = Signers::EMPTY;

/// Knows the deferred set up to a pipeline's depth past the last slot that it has reviewed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    scores: BTreeMap<ValidatorIndex, Score>,
    probations: BTreeMap<ValidatorIndex, Probation>,
    /// Each set holds from its slot up to the next one's.
    sets: VecDeque<(Slot, Signers)>,
}

impl Schedule {
    /// Stakes may have changed since `carried` was made, so it may no longer all fit.
    pub(super) fn opening(carried: &Probations, committee: &Committee) -> Self {
        let mut schedule = Self::default();
        for (lane, member) in committee.validators().zip(committee.members()) {
            let Some(mut probation) = carried.get(&member.name).copied() else { continue };
            if probation.is_deferred && !has_room(&schedule.deferred(), lane, committee) {
                probation.end();
            }
            schedule.probations.insert(lane, probation);
        }
        schedule.publish(committee.opening().slot + 1);
        schedule
    }

    /// For a slot past those that are known, this returns the newest set.
    pub fn deferred_in(&self, slot: Slot) -> &Signers {
        self.sets.iter().rfind(|(first, _)| *first <= slot).map_or(&NOBODY, |(_, set)| set)
    }

    /// Returns the lanes of the newest set.
    pub fn serving(&self) -> impl Iterator<Item = (ValidatorIndex, &Probation)> {
        self.probations.iter().filter(|(_, each)| each.is_deferred).map(|(lane, each)| (*lane, each))
    }

    pub(crate) fn by_name(&self, committee: &Committee) -> Probations {
        self.probations
            .iter()
            .map(|(lane, probation)| (committee.name(*lane).to_owned(), *probation))
            .collect()
    }

    pub(super) fn on_delivered(&mut self, header: &BlockHeader) {
        for &(lane, steps) in header.observations.lateness.iter() {
            self.scores.entry(lane).or_default().on_report(header.block.lane, steps);
        }
    }

    /// Takes a slot in which ledger time moved on by `elapsed`, and fixes the set for a pipeline later.
    pub(super) fn review(&mut self, end: &SlotEnd, elapsed: Duration, committee: &Committee) {
        let (slot, parameters) = (end.slot(), committee.parameters());
        for (lane, entry) in end.ranking.iter().zip(end.value.iter()) {
            if entry.is_none() && !self.deferred_in(slot).contains(*lane) {
                self.scores.entry(*lane).or_default().on_skip();
            }
        }
        end.demoted().into_iter().for_each(|lane| self.scores.entry(lane).or_default().on_cut());

        let totals: BTreeMap<_, _> =
            self.scores.iter().map(|(lane, score)| (*lane, score.total(committee))).collect();
        let score_of = |lane: &ValidatorIndex| totals.get(lane).map_or(0, |(score, _)| *score);
        self.probations
            .retain(|lane, probation| probation.advance(score_of(lane), elapsed, parameters.delta));
        let mut offenders: Vec<_> = totals.iter().filter(|(_, (score, _))| *score >= THRESHOLD).collect();
        offenders.sort_by_key(|(_, (score, _))| Reverse(*score));
        offenders.into_iter().for_each(|(lane, total)| self.defer(*lane, *total, score_of, committee));

        self.publish(slot + parameters.pipeline_depth);
        while self.sets.get(1).is_some_and(|(first, _)| *first <= slot) {
            self.sets.pop_front();
        }
        self.scores.values_mut().for_each(|score| score.fade(elapsed, parameters.delta));
        self.scores.retain(|_, score| *score != Score::default());
    }

    /// Defers a lane if there is room for it, or if lanes with far lower scores can make room.
    fn defer(
        &mut self,
        lane: ValidatorIndex,
        total: (u16, DeferralCause),
        score_of: impl Fn(&ValidatorIndex) -> u16,
        committee: &Committee,
    ) {
        let mut staying: Vec<_> = self.deferred().iter().collect();
        if staying.contains(&lane) {
            return;
        }
        staying.sort_by_key(|other| Reverse(score_of(other)));
        let mut evicted = Vec::new();
        while !has_room(&staying.iter().copied().collect(), lane, committee) {
            let Some(lowest) = staying.pop_if(|other| score_of(other) < total.0 / EVICTION_FACTOR) else {
                return;
            };
            evicted.push(lowest);
        }
        self.probations
            .iter_mut()
            .filter(|(other, _)| evicted.contains(other))
            .for_each(|(_, each)| each.end());
        let probation = Probation::begin(total, self.probations.get(&lane), committee.parameters().delta);
        self.probations.insert(lane, probation);
    }

    fn deferred(&self) -> Signers {
        self.serving().map(|(lane, _)| lane).collect()
    }

    fn publish(&mut self, first: Slot) {
        let set = self.deferred();
        if *self.deferred_in(first) != set {
            self.sets.push_back((first, set));
        }
    }
}

/// With at most a third of the stake deferred, the honest awaited validators are a witness set, and can attest.
fn has_room(deferred: &Signers, lane: ValidatorIndex, committee: &Committee) -> bool {
    3 * (committee.stake_of(deferred) + committee.stake(lane)) <= committee.total_stake()
}
