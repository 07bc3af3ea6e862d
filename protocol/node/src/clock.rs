//! The timestamps of this node's blocks (docs/protocol.md, "Ledger time").

use std::time::Duration;

use sheaf_types::Time;

use crate::Now;

/// Follows the wall clock, but never stops and never leaps. Ledger time is a median of such clocks, so checkpoints,
/// epochs and pruning go on whatever is done to any number of wall clocks.
#[derive(Default)]
pub(crate) struct BlockClock {
    /// The last reading, since 1970, and when it was taken.
    last: Option<(Duration, Time)>,
}

impl BlockClock {
    /// Returns the milliseconds since 1970. They are never behind ledger time, which cannot go back.
    pub fn read(&mut self, now: Now, ledger_time_ms: u64) -> u64 {
        let mut reading = Duration::from_millis(now.wall_clock_ms);
        if let Some((last, taken_at)) = self.last {
            // Running fast shortens the deduplication window, so it gains less than it may lose.
            let elapsed = now.time - taken_at;
            reading = reading.clamp(last + elapsed / 2, last + elapsed + elapsed / 8);
        }
        reading = reading.max(Duration::from_millis(ledger_time_ms));
        self.last = Some((reading, now.time));
        u64::try_from(reading.as_millis()).unwrap_or(u64::MAX)
    }
}
