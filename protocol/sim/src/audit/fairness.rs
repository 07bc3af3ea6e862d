//! Once the network has settled, no honest validator is demoted and few slots omit an honest block.

use sheaf_ledger::SlotEnd;
use sheaf_types::{Committee, Slot};

use crate::Violation;
use crate::world::Cast;

pub(super) struct Fairness {
    depth: u64,
    /// f·K.
    limit: u64,
    first_settled: Option<Slot>,
    is_promised: bool,
    /// A demotion takes effect a pipeline later. If it was an honest validator's, from before the network
    /// settled, it hands the faulty ones a new place ahead; so the count starts only there.
    counted_from: Slot,
    censored_slots: u64,
}

impl Fairness {
    pub fn new(cast: &Cast, committee: &Committee) -> Self {
        let depth = committee.parameters().pipeline_depth;
        let limit = cast.faulty().count() as u64 * depth;
        Self {
            depth,
            limit,
            first_settled: None,
            is_promised: false,
            counted_from: Slot::GENESIS,
            censored_slots: 0,
        }
    }

    pub fn start(&mut self, first: Slot, is_promised: bool) {
        (self.first_settled, self.is_promised) = (Some(first), is_promised);
    }

    pub fn censored_slots(&self) -> u64 {
        self.censored_slots
    }

    /// Takes each slot once, in order.
    pub fn on_slot_end(&mut self, end: &SlotEnd, cast: &Cast) -> Result<(), Violation> {
        let slot = end.slot();
        let demoted = end.demoted().filter(|validator| !cast.is_faulty(*validator));
        if self.first_settled.is_none_or(|first| slot < first) {
            self.counted_from = if demoted.is_some() { slot + self.depth } else { self.counted_from };
            return Ok(());
        }
        // A block that is in the value but void is omitted all the same.
        let omitted = cast.not_faulty().find(|lane| end.tips[lane.as_usize()].slot != slot);
        let omitted = omitted.filter(|_| slot >= self.counted_from);
        self.censored_slots += u64::from(omitted.is_some());
        match (demoted, omitted) {
            _ if !self.is_promised => Ok(()),
            (Some(validator), _) => Err(Violation::HonestDemoted { validator, slot }),
            (None, Some(validator)) if self.censored_slots > self.limit => {
                Err(Violation::Censored { validator, slot, limit: self.limit })
            }
            _ => Ok(()),
        }
    }
}
