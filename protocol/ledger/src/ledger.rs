//! Turns delivered blocks into log entries: each transaction once, at a time that all nodes agree on.

use std::collections::VecDeque;
use std::sync::Arc;

use sheaf_types::{
    Accumulator, BlockRef, Charter, Committee, Slot, Subtree, SystemTransaction, TreeHash, TxId,
};

use crate::course::Course;
use crate::dedup::Window;
use crate::{Rejection, Reputation, STORED_LEVEL, Segment, SlotEnd, SlotRecord, WindowSlot};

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
    /// The system transactions, which never enter the log.
    pub verdicts: Vec<(TxId, Result<(), Rejection>)>,
    /// The accumulator's new subtrees that belong on disk.
    pub subtrees: Vec<(Subtree, TreeHash)>,
}

pub struct Ledger {
    pub(crate) committee: Committee,
    pub(crate) course: Course,
    pub(crate) accumulator: Accumulator,
    pub(crate) window: Window,
    /// Oldest first.
    pub(crate) window_slots: VecDeque<WindowSlot>,
    pub(crate) lane_times_ms: Vec<u64>,
    pub(crate) time_ms: u64,
    /// The last that was closed.
    pub(crate) slot: Slot,
}

impl Ledger {
    /// At the genesis. Any later ledger comes from [`Ledger::resume`].
    pub fn new(committee: Committee) -> Self {
        Self::opening(committee, Reputation::default())
    }

    /// With an empty log.
    pub(crate) fn opening(committee: Committee, reputation: Reputation) -> Self {
        let (slot, time_ms) = (committee.opening().slot, committee.opening().time_ms);
        Self {
            course: Course::new(&committee, reputation),
            accumulator: Accumulator::default(),
            window: Window::starting_at(0),
            window_slots: VecDeque::new(),
            lane_times_ms: vec![time_ms; committee.size()],
            time_ms,
            slot,
            committee,
        }
    }

    /// The next epoch's charter, with the changes so far.
    pub fn draft(&self) -> &Arc<Charter> {
        &self.course.draft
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
        self.course.on_block(block.lane);
        let (mut skipped, mut verdicts) = (Vec::new(), Vec::new());
        // Hashing first leaves a tight loop of look-ups, whose cache misses can overlap.
        let mut candidates = Vec::with_capacity(transactions.size_hint().0);
        for (position, transaction) in (0..).zip(transactions) {
            if SystemTransaction::is_one(transaction) {
                let verdict = match verdicts.len() < SystemTransaction::MAX_PER_BLOCK {
                    true => self.course.on_system(slot, transaction, &self.committee),
                    false => Err(Rejection::Crowded),
                };
                verdicts.push((TxId::of(transaction), verdict));
                skipped.push(position);
            } else {
                candidates.push((position, TxId::of(transaction)));
            }
        }
        let (first_index, mut ids, mut copies) =
            (self.window.end(), Vec::with_capacity(candidates.len()), Vec::new());
        for (position, id) in candidates {
            match self.window.insert(id) {
                Ok(_) => ids.push(id),
                Err(index) => {
                    skipped.push(position);
                    copies.push((id, Placement { slot: self.slot_of(index).unwrap_or(slot), index }));
                }
            }
        }
        skipped.sort_unstable();
        let (epoch, subtrees) = (self.committee.epoch(), self.accumulate(&ids));
        Appended {
            segment: Segment { first_index, epoch, slot, block, ids, skipped },
            copies,
            verdicts,
            subtrees,
        }
    }

    fn accumulate(&mut self, ids: &[TxId]) -> Vec<(Subtree, TreeHash)> {
        let mut stored = Vec::new();
        for id in ids {
            self.accumulator.push(id, |subtree, hash| {
                stored.extend((subtree.level >= STORED_LEVEL).then_some((subtree, hash)));
            });
        }
        stored
    }

    /// Moves ledger time and the window's edge. They move only here, so it does not matter in how many
    /// deliveries a node got the slot.
    pub fn close_slot(&mut self, end: SlotEnd) -> SlotRecord {
        let (slot, before_ms) = (end.slot(), self.time_ms);
        (self.slot, self.time_ms) = (slot, before_ms.max(self.median_lane_time()));
        self.move_window();
        self.course.close_slot(&end, self.time_ms, &self.committee);
        let (progress, interval) =
            (self.course.progress.clone(), self.committee.parameters().checkpoint_interval);
        let tick = |time_ms| u128::from(time_ms) / interval.as_millis();
        SlotRecord {
            epoch: self.committee.epoch(),
            end,
            log_size: self.window.end(),
            accumulator_root: self.accumulator.root(),
            time_ms: self.time_ms,
            lane_times_ms: self.lane_times_ms.clone(),
            window_start: self.window.start(),
            is_checkpoint: tick(self.time_ms) > tick(before_ms) || self.has_ended(),
            draft: (progress.amended_at == Some(slot)).then(|| self.course.draft.clone()),
            progress,
        }
    }

    fn move_window(&mut self) {
        let (time_ms, log_size) = (self.time_ms, self.window.end());
        if log_size > self.window_slots.back().map_or(self.window.start(), |last| last.log_size) {
            self.window_slots.push_back(WindowSlot { slot: self.slot, time_ms, log_size });
        }
        let mut edge = log_size.saturating_sub(self.committee.parameters().dedup_max_ids);
        while let Some(oldest) = self.window_slots.front()
            && (oldest.log_size <= edge || self.has_oldest_expired())
        {
            edge = edge.max(oldest.log_size);
            self.window_slots.pop_front();
        }
        self.window.forget_before(edge);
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
