//! A snapshot's first record.

use serde::{Deserialize, Serialize};
use sheaf_ledger::{Carry, Probations, Reputation, WindowSlot};
use sheaf_types::Accumulator;

/// A [`Carry`], and the accumulator where its window begins. The carry's appendix comes after both, as it must be last.
#[derive(Serialize, Deserialize)]
pub(super) struct Preamble {
    window_start: u64,
    window_slots: Vec<WindowSlot>,
    lane_times_ms: Vec<u64>,
    reputation: Reputation,
    edge: Accumulator,
    #[serde(with = "sheaf_types::appendix")]
    probations: Probations,
}

impl Preamble {
    pub fn new(
        Carry { window_start, window_slots, lane_times_ms, reputation, probations }: Carry,
        edge: Accumulator,
    ) -> Self {
        Self { window_start, window_slots, lane_times_ms, reputation, edge, probations }
    }

    pub fn into_parts(self) -> (Carry, Accumulator) {
        let Self { window_start, window_slots, lane_times_ms, reputation, edge, probations } = self;
        (Carry { window_start, window_slots, lane_times_ms, reputation, probations }, edge)
    }
}
