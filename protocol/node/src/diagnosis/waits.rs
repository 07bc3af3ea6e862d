//! For how long each validator has lately kept this node waiting for its blocks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sheaf_consensus::SlotTiming;
use sheaf_types::{Committee, Time};

const REMEMBERED_SECONDS: u64 = 10;
/// A shorter wait is within the noise of a busy host.
const NOTICEABLE: Duration = Duration::from_millis(25);
/// A validator that restarts or crashes holds slots up for fewer seconds than this.
const FEWEST_SLOW_SECONDS: usize = 4;

#[derive(Clone, Default)]
pub struct Waits(VecDeque<Second>);

/// The sums over the slots that were decided in one second.
#[derive(Clone, Default)]
struct Second {
    number: u64,
    slots: u32,
    /// The time that went on anything but waiting for the last block.
    rest: Duration,
    /// By name, as validators' numbers change with the epoch: the sum of its waits, and the longest.
    waits: BTreeMap<String, (Duration, Duration)>,
}

impl Waits {
    pub fn record(&mut self, timing: &SlotTiming, committee: &Committee, now: Time) {
        let number = now.0.as_secs();
        while self.0.pop_front_if(|second| second.number + REMEMBERED_SECONDS <= number).is_some() {}
        let mut second = self
            .0
            .pop_back_if(|last| last.number == number)
            .unwrap_or(Second { number, ..Second::default() });
        let longest = timing.waits.iter().map(|(_, wait)| *wait).max().unwrap_or_default();
        (second.slots, second.rest) = (second.slots + 1, second.rest + timing.total.saturating_sub(longest));
        for (lane, wait) in &timing.waits {
            let (sum, most) = second.waits.entry(committee.name(*lane).to_owned()).or_default();
            (*sum, *most) = (*sum + *wait, (*most).max(*wait));
        }
        self.0.push_back(second);
    }

    /// Returns the mean over the recent slots.
    pub fn of(&self, name: &str, now: Time) -> Duration {
        self.mean(now, |second| second.waits.get(name).map_or(Duration::ZERO, |(sum, _)| *sum))
    }

    /// Returns the mean of what a slot takes besides.
    pub(super) fn rest(&self, now: Time) -> Duration {
        self.mean(now, |second| second.rest)
    }

    /// Says whether a validator has lastingly doubled the time that slots take.
    pub(super) fn is_slow(&self, name: &str, now: Time) -> bool {
        let was_late = |second: &&Second| second.waits.get(name).is_some_and(|(_, most)| *most >= NOTICEABLE);
        self.of(name, now) >= self.rest(now).max(NOTICEABLE)
            && self.recent(now).filter(was_late).count() >= FEWEST_SLOW_SECONDS
    }

    fn mean(&self, now: Time, part: impl Fn(&Second) -> Duration) -> Duration {
        let slots = self.recent(now).map(|second| second.slots).sum();
        self.recent(now).map(part).sum::<Duration>().checked_div(slots).unwrap_or_default()
    }

    fn recent(&self, now: Time) -> impl Iterator<Item = &Second> {
        self.0.iter().filter(move |second| second.number + REMEMBERED_SECONDS > now.0.as_secs())
    }
}
