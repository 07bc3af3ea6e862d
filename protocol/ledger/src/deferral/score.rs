//! How much one lane has lately held the others up.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sheaf_types::{Committee, Observations, ValidatorIndex};

/// A lane is deferred at this score: four message delays of lateness, in one slot or spread over a few dozen.
pub(super) const THRESHOLD: u16 = 4 * Observations::STEPS_PER_DELAY;
/// A slot that is cut short needs a second view, which takes about eight delays more.
const CUT: u16 = 8 * Observations::STEPS_PER_DELAY;
/// Each slot takes this share off every total at least, and at most.
const SLOWEST_FADE: u128 = 32;
const QUICKEST_FADE: u128 = 4;

/// Why a lane is deferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeferralCause {
    /// A witness set found its blocks late.
    Late,
    /// Slots were decided without its block, and some validator had waited for it.
    Missing,
    /// Validators saw different things at its position, so slots were cut short there.
    Split,
}

impl DeferralCause {
    /// Returns what the validator has done, in words for its operator.
    pub fn description(self) -> &'static str {
        match self {
            Self::Late => "over a third of the stake found its blocks late",
            Self::Missing => "slots waited for its blocks and were decided without them",
            Self::Split => "its blocks reached only some validators or differed, which cut slots short",
        }
    }
}

/// Each total is in the steps of [`Observations::lateness`], and fades.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Score {
    by_reporter: BTreeMap<ValidatorIndex, u16>,
    skips: u16,
    cuts: u16,
}

impl Score {
    pub fn on_report(&mut self, reporter: ValidatorIndex, steps: u8) {
        let total = self.by_reporter.entry(reporter).or_default();
        *total = total.saturating_add(steps.into());
    }

    /// The lane was awaited, and its entry was ⊥.
    pub fn on_skip(&mut self) {
        self.skips = self.skips.saturating_add(THRESHOLD);
    }

    pub fn on_cut(&mut self) {
        self.cuts = self.cuts.saturating_add(CUT);
    }

    /// Ages the totals by one slot that took `elapsed`. An idle network's slots are few, so each counts for more.
    pub fn fade(&mut self, elapsed: Duration, delta: Duration) {
        let share = (8 * delta.as_millis() / elapsed.as_millis().max(1)).clamp(QUICKEST_FADE, SLOWEST_FADE);
        for total in self.by_reporter.values_mut().chain([&mut self.skips, &mut self.cuts]) {
            *total -= total.div_ceil(share as u16);
        }
        self.by_reporter.retain(|_, total| *total > 0);
    }

    /// Returns the score, and what makes up most of it. Faulty validators alone can raise no part of it.
    pub fn total(&self, committee: &Committee) -> (u16, DeferralCause) {
        let reports = || self.by_reporter.iter().map(|(reporter, total)| (*reporter, *total));
        let late = committee.reached_by(committee.witness(), reports()).unwrap_or(0);
        // A lone reporter is believed as far as the skips bear it out. A skip for which nobody waited, as when the
        // validator is disconnected, has done no harm.
        let missing = reports().map(|(_, total)| total).max().unwrap_or(0).min(self.skips);
        let waited =
            if missing > late { (missing, DeferralCause::Missing) } else { (late, DeferralCause::Late) };
        (
            waited.0.saturating_add(self.cuts),
            if self.cuts > waited.0 { DeferralCause::Split } else { waited.1 },
        )
    }
}
