//! What a network has agreed about its chain. It is kept among the names in `features`, as `comet.KEY=VALUE`, so the
//! genesis hash covers it and a build that knows nothing of it stops.

use std::time::Duration;

use sheaf_types::Parameters;

pub(crate) const INITIAL_HEIGHT: &str = "initial_height";
const HEIGHT_INTERVAL: &str = "height_interval_ms";
const EMPTY_HEIGHTS: &str = "empty_heights";

/// When heights are cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cadence {
    /// This is in ledger time, and in whole milliseconds.
    pub interval: Duration,
    /// Without these the chain stands still while it has nothing to run.
    pub has_empty_heights: bool,
}

/// Returns the chain's first height, if these are the parameters of a genesis that was made from CometBFT's.
pub fn initial_height(genesis: &Parameters) -> Option<u64> {
    genesis.comet_setting(INITIAL_HEIGHT)?.parse().ok()
}

impl Default for Cadence {
    fn default() -> Self {
        Self { interval: Duration::from_secs(1), has_empty_heights: true }
    }
}

impl Cadence {
    /// Reads an epoch's own. What operators have left out or misspelt stays as the genesis has it.
    pub fn of(epoch: &Parameters, genesis: &Parameters) -> Self {
        [genesis, epoch].into_iter().fold(Self::default(), |before, parameters| {
            let interval_ms = parameters.comet_setting(HEIGHT_INTERVAL).and_then(|text| text.parse().ok());
            let has_empty_heights =
                parameters.comet_setting(EMPTY_HEIGHTS).and_then(|text| text.parse().ok());
            Self {
                interval: interval_ms.filter(|ms| *ms > 0).map_or(before.interval, Duration::from_millis),
                has_empty_heights: has_empty_heights.unwrap_or(before.has_empty_heights),
            }
        })
    }

    pub fn write_to(self, parameters: &mut Parameters) {
        parameters.set_comet_setting(HEIGHT_INTERVAL, &self.interval.as_millis().to_string());
        parameters.set_comet_setting(EMPTY_HEIGHTS, &self.has_empty_heights.to_string());
    }

    /// Returns the first multiple of the interval after `time_ms`. A late height thus delays no later one.
    pub(crate) fn next_after(self, time_ms: u64) -> u64 {
        let interval_ms = u64::try_from(self.interval.as_millis()).unwrap_or(u64::MAX).max(1);
        (time_ms - time_ms % interval_ms).saturating_add(interval_ms)
    }
}
