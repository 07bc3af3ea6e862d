//! Turns delivered blocks into log entries: each transaction once, at a time that all nodes agree on.

use std::collections::VecDeque;

use sheaf_types::{BlockRef, Committee, Slot, TxId};

use crate::dedup::Window;
use crate::{Segment, SlotEnd, SlotRecord};

/// Where a transaction stands in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub slot: Slot,
    pub index: u64,
}

/// What became of one block's transactions.
#[derive(Debug)]
pub struct Appended {
    pub segment: Segment,
    /// Those that were skipped, and where their originals are.
    pub copies: Vec<(TxId, Placement)>,
}

/// A slot that has transactions in the deduplication window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WindowSlot {
    pub slot: Slot,
    /// Ledger time and the log's size at the slot's end.
    pub time_ms: u64,
    pub log_size: u64,
}

pub struct Ledger {
    committee: Committee,
    window: Window,
    /// Oldest first.
    window_slots: VecDeque<WindowSlot>,
    lane_times_ms: Vec<u64>,
    time_ms: u64,
}

impl Ledger {
    pub fn new(committee: Committee) -> Self {
        let lane_times_ms = vec![0; committee.size()];
        Self {
            committee,
            window: Window::starting_at(0),
            window_slots: VecDeque::new(),
            lane_times_ms,
            time_ms: 0,
        }
    }

    /// Resumes after `last`, given the log's ids from its `window_start` on and the slots that hold them.
    /// `None` if they are not all there: a ledger that forgot one would let its copy in, and fork.
    pub fn resume(
        committee: Committee,
        last: &SlotRecord,
        mut slots: Vec<WindowSlot>,
        ids: impl IntoIterator<Item = TxId>,
    ) -> Option<Self> {
        let mut window = Window::starting_at(last.window_start);
        ids.into_iter().try_for_each(|id| window.insert(id).ok().map(drop))?;
        let is_in_order = slots.is_sorted_by(|a, b| a.log_size <= b.log_size && a.time_ms <= b.time_ms)
            && slots.last().is_none_or(|newest| newest.time_ms <= last.time_ms);
        // A ledger that never stopped holds only the slots that have ids in the window.
        slots.retain(|slot| slot.log_size > last.window_start);
        slots.dedup_by_key(|slot| slot.log_size);
        let covered = slots.last().map_or(last.window_start, |slot| slot.log_size);
        let is_whole = window.end() == last.log_size
            && covered == last.log_size
            && last.lane_times_ms.len() == committee.size();
        (is_in_order && is_whole).then(|| Self {
            committee,
            window,
            window_slots: slots.into(),
            lane_times_ms: last.lane_times_ms.clone(),
            time_ms: last.time_ms,
        })
    }

    /// Appends a block that `slot` committed.
    pub fn append<'a>(
        &mut self,
        slot: Slot,
        block: BlockRef,
        timestamp_ms: u64,
        transactions: impl Iterator<Item = &'a [u8]>,
    ) -> Appended {
        if let Some(lane_time) = self.lane_times_ms.get_mut(block.lane.as_usize()) {
            *lane_time = timestamp_ms;
        }
        // Hashing first leaves a tight loop of look-ups, whose cache misses can overlap.
        let mut ids: Vec<TxId> = transactions.map(TxId::of).collect();
        let (first_index, mut position) = (self.window.end(), 0);
        let (mut skipped, mut copies) = (Vec::new(), Vec::new());
        ids.retain(|id| {
            let inserted = self.window.insert(*id);
            if let Err(index) = inserted {
                skipped.push(position);
                copies.push((*id, Placement { slot: self.slot_of(index).unwrap_or(slot), index }));
            }
            position += 1;
            inserted.is_ok()
        });
        Appended { segment: Segment { first_index, slot, block, ids, skipped }, copies }
    }

    /// Moves ledger time and the window's edge. They move only here, so it does not matter in how many
    /// deliveries a node got the slot.
    pub fn close_slot(&mut self, end: SlotEnd) -> SlotRecord {
        self.time_ms = self.time_ms.max(self.median_lane_time());
        let (time_ms, log_size) = (self.time_ms, self.window.end());
        if log_size > self.window_slots.back().map_or(self.window.start(), |last| last.log_size) {
            self.window_slots.push_back(WindowSlot { slot: end.slot(), time_ms, log_size });
        }
        let mut edge = log_size.saturating_sub(self.committee.parameters().dedup_max_ids);
        while let Some(oldest) = self.window_slots.front()
            && (oldest.log_size <= edge || self.has_oldest_expired())
        {
            edge = edge.max(oldest.log_size);
            self.window_slots.pop_front();
        }
        self.window.forget_before(edge);
        let lane_times_ms = self.lane_times_ms.clone();
        SlotRecord { end, log_size, time_ms, lane_times_ms, window_start: self.window.start() }
    }

    /// Ledger time is zero until most lanes have delivered, and then leaps by decades. Slots from before
    /// the leap expire with the first after it, or their transactions would be forgotten at once.
    fn has_oldest_expired(&self) -> bool {
        let first_dated = self.window_slots.partition_point(|slot| slot.time_ms == 0);
        self.window_slots.get(first_dated).is_some_and(|slot| {
            u128::from(self.time_ms - slot.time_ms) > self.committee.parameters().dedup_window.as_millis()
        })
    }

    /// `None` for the slot that is still open.
    fn slot_of(&self, index: u64) -> Option<Slot> {
        let holder = self.window_slots.partition_point(|slot| slot.log_size <= index);
        self.window_slots.get(holder).map(|holder| holder.slot)
    }

    /// The latest time that lanes with over half of the stake have reached.
    fn median_lane_time(&self) -> u64 {
        let mut lanes: Vec<_> = self.lane_times_ms.iter().copied().zip(self.committee.validators()).collect();
        lanes.sort_unstable();
        let mut stake = 0;
        let median = lanes.into_iter().rev().find(|(_, lane)| {
            stake += self.committee.stake(*lane);
            2 * stake > self.committee.total_stake()
        });
        median.map_or(0, |(time_ms, _)| time_ms)
    }
}
