//! For how long a lane stays deferred, and for how long that is remembered.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::score::{DeferralCause, THRESHOLD};

/// These are multiples of Δ. A first probation grows with the score, from the shortest to the longest.
const SHORTEST: u64 = 16;
const LONGEST_FIRST: u64 = 120;
const LONGEST: u64 = 14_400;
/// A probation that is over is halved each time that this many times its length passes.
const REMEMBERED_FOR: u64 = 16;

/// What an epoch hands to the next. It goes by name, as validators' numbers change.
pub type Probations = BTreeMap<String, Probation>;

/// Times are in milliseconds of ledger time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Probation {
    pub cause: DeferralCause,
    /// Once this is false the lane is awaited again, and the rest is kept only to lengthen its next probation.
    pub is_deferred: bool,
    /// The lane must be prompt for this long.
    pub length_ms: u64,
    /// The time until it returns or, if it has, until `length_ms` is halved.
    pub remaining_ms: u64,
}

impl Probation {
    /// A relapse doubles what is remembered of the `last` probation.
    pub(super) fn begin((score, cause): (u16, DeferralCause), last: Option<&Self>, delta: Duration) -> Self {
        let doubled = last.map_or(0, |last| 2 * last.length_ms).min(LONGEST * millis(delta));
        let length_ms = first_length_ms(score, delta).max(doubled);
        Self { cause, is_deferred: true, length_ms, remaining_ms: length_ms }
    }

    /// Takes the lane's score after a slot that took `elapsed`. Returns whether anything is left to remember.
    pub(super) fn advance(&mut self, score: u16, elapsed: Duration, delta: Duration) -> bool {
        if self.is_deferred && score >= THRESHOLD {
            // The slots that were open when it was deferred belong to the same offence, and are no relapse.
            self.length_ms = self.length_ms.max(first_length_ms(score, delta));
            self.remaining_ms = self.length_ms;
            return true;
        }
        // A leap of ledger time shows nothing about the lane.
        self.remaining_ms = self.remaining_ms.saturating_sub(millis(elapsed.min(8 * delta)));
        if self.remaining_ms == 0 {
            self.length_ms /= if self.is_deferred { 1 } else { 2 };
            self.end();
        }
        self.is_deferred || self.length_ms >= SHORTEST * millis(delta)
    }

    pub(super) fn end(&mut self) {
        (self.is_deferred, self.remaining_ms) = (false, REMEMBERED_FOR * self.length_ms);
    }
}

/// An honest validator's one stall is soon forgiven, and an attack on a whole pipeline of slots is not.
fn first_length_ms(score: u16, delta: Duration) -> u64 {
    (SHORTEST * millis(delta) * u64::from(score) / u64::from(THRESHOLD)).min(LONGEST_FIRST * millis(delta))
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis() as u64
}
