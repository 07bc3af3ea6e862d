//! The deduplication window: the most recent stretch of the log, in which a copy of a transaction is skipped.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::RwLock;
use sheaf_types::{Feature, Parameters, Slot};

use crate::WindowSlot;
use crate::id_table::IdTable;

/// Clones share one window. Only the ledger changes it, and the mempool looks transactions up in it.
#[derive(Clone, Default)]
pub struct DedupWindow(pub(crate) Arc<RwLock<Window>>);

#[derive(Default)]
pub(crate) struct Window {
    pub ids: IdTable,
    /// The closed slots that have ids here, oldest first.
    pub slots: VecDeque<WindowSlot>,
}

impl Window {
    /// Takes in a slot that has closed at `time_ms`, the one before it having closed at `before_ms`.
    pub fn close_slot(&mut self, slot: Slot, before_ms: u64, time_ms: u64, parameters: &Parameters) {
        let (log_size, leap_ms) = (self.ids.end(), leap_ms(before_ms, time_ms, parameters));
        if leap_ms > 0 {
            self.slots.iter_mut().for_each(|earlier| earlier.time_ms += leap_ms);
        }
        if log_size > self.slots.back().map_or(self.ids.start(), |last| last.log_size) {
            self.slots.push_back(WindowSlot { slot, time_ms, log_size });
        }
        let mut edge = log_size.saturating_sub(parameters.dedup_max_ids);
        while let Some(oldest) = self.slots.front()
            && (oldest.log_size <= edge || self.has_oldest_expired(time_ms, parameters))
        {
            edge = edge.max(oldest.log_size);
            self.slots.pop_front();
        }
        self.ids.forget_before(edge);
    }

    /// Returns the slot that holds an entry of the window, or `None` if that slot is still open.
    pub fn slot_of(&self, index: u64) -> Option<Slot> {
        let holder = self.slots.partition_point(|slot| slot.log_size <= index);
        self.slots.get(holder).map(|holder| holder.slot)
    }

    /// Ledger time is zero until most lanes have delivered, and then leaps by decades. Slots from before
    /// the leap expire with the first after it, or their transactions would be forgotten at once.
    fn has_oldest_expired(&self, time_ms: u64, parameters: &Parameters) -> bool {
        let first_dated = self.slots.partition_point(|slot| slot.time_ms == 0);
        let oldest = self.slots.get(first_dated);
        oldest.is_some_and(|slot| u128::from(time_ms - slot.time_ms) > parameters.dedup_window.as_millis())
    }
}

/// Returns how much of one slot's step in ledger time does not age the window. Copies can wait out a halt of the
/// whole network in undecided slots, so the window must outlast the leap that follows.
pub(crate) fn leap_ms(before_ms: u64, time_ms: u64, parameters: &Parameters) -> u64 {
    if !parameters.has(Feature::SteadyDedupWindow) {
        return 0;
    }
    let longest_step = (parameters.dedup_window / 8).max(8 * parameters.delta);
    time_ms.saturating_sub(before_ms).saturating_sub(longest_step.as_millis() as u64)
}
