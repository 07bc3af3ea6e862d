//! Once the network has settled, no honest validator is demoted and few slots of an epoch omit an honest block.

use std::collections::BTreeSet;

use sheaf_ledger::SlotEnd;
use sheaf_types::{Committee, Signers, Slot, Time, ValidatorIndex};

use crate::world::Cast;
use crate::{Host, Violation};

#[derive(Clone, Copy)]
pub(super) struct Settled {
    pub first: Slot,
    /// Censored slots are counted either way.
    pub is_promised: bool,
}

pub(super) struct Fairness {
    honest: Vec<ValidatorIndex>,
    /// f·K.
    limit: u64,
    began: Option<Time>,
    /// The honest validators that were ready to sign within Δ of the first.
    punctual: BTreeSet<ValidatorIndex>,
    /// A validator that enters late is like one that was cut off, so the promises wait until it has recovered.
    recovered_from: Option<Slot>,
    /// A demotion takes effect a pipeline later. If it was an honest validator's, from before the network
    /// settled, it hands the faulty ones a new place ahead; so the count starts only there.
    counted_from: Slot,
    censored_slots: u64,
}

impl Fairness {
    pub fn new(cast: &Cast, committee: &Committee) -> Self {
        let honest: Vec<_> =
            committee.validators().filter(|seat| !cast.is_faulty(Host::at(*seat, committee))).collect();
        Self {
            limit: (committee.size() - honest.len()) as u64 * committee.parameters().pipeline_depth,
            honest,
            began: None,
            punctual: BTreeSet::new(),
            recovered_from: None,
            counted_from: Slot::GENESIS,
            censored_slots: 0,
        }
    }

    pub fn censored_slots(&self) -> u64 {
        self.censored_slots
    }

    pub fn on_ready(&mut self, validator: ValidatorIndex, now: Time, committee: &Committee) {
        if now <= *self.began.get_or_insert(now) + committee.parameters().delta {
            self.punctual.insert(validator);
        }
    }

    pub fn were_all_punctual(&self) -> bool {
        self.punctual.len() == self.honest.len()
    }

    /// Takes each slot once, in order. `frontier` is the newest that an honest validator has started.
    pub fn on_slot_end(
        &mut self,
        end: &SlotEnd,
        deferred: &Signers,
        settled: Option<Settled>,
        frontier: Slot,
        committee: &Committee,
    ) -> Result<(), Violation> {
        let (slot, depth) = (end.slot(), committee.parameters().pipeline_depth);
        let tip = |lane: &ValidatorIndex| end.tips[lane.as_usize()].slot;
        if 3 * committee.stake_of(deferred) > committee.total_stake() {
            return Err(Violation::TooManyDeferred { slot });
        }
        if self.were_all_punctual() {
            self.recovered_from = Some(Slot::GENESIS);
        } else if self.honest.iter().all(|lane| tip(lane) > committee.opening().slot) {
            self.recovered_from.get_or_insert(frontier.max(slot + depth) + 1);
        }
        let demoted = end.demoted().filter(|validator| self.honest.contains(validator));
        let has_recovered = self.recovered_from.is_some_and(|first| slot >= first);
        let Some(settled) = settled.filter(|settled| has_recovered && slot >= settled.first) else {
            self.counted_from = if demoted.is_some() { slot + depth } else { self.counted_from };
            return Ok(());
        };
        // A block that is in the value but void is omitted all the same. A deferred lane is held to the bound on
        // waits instead.
        let is_omitted = |lane: &&ValidatorIndex| tip(lane) != slot && !deferred.contains(**lane);
        let omitted = self.honest.iter().find(is_omitted).filter(|_| slot >= self.counted_from);
        self.censored_slots += u64::from(omitted.is_some());
        match (demoted, omitted) {
            _ if !settled.is_promised => Ok(()),
            (Some(lane), _) => Err(Violation::HonestDemoted { validator: Host::at(lane, committee), slot }),
            (None, Some(lane)) if self.censored_slots > self.limit => {
                Err(Violation::Censored { validator: Host::at(*lane, committee), slot, limit: self.limit })
            }
            _ => Ok(()),
        }
    }
}
