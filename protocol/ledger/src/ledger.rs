//! Turns delivered blocks into log entries: each transaction once, at a time that all nodes agree on.

use std::sync::Arc;

use sheaf_types::{
    Accumulator, BlockRef, Charter, Committee, Slot, Subtree, SystemTransaction, TreeHash, TxId,
};

use crate::course::Course;
use crate::{
    DedupWindow, DeferralState, Probations, Rejection, Reputation, STORED_LEVEL, Segment, SlotEnd, SlotRecord,
};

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
    pub(crate) window: DedupWindow,
    pub(crate) lane_times_ms: Vec<u64>,
    pub(crate) time_ms: u64,
    /// The last that was closed.
    pub(crate) slot: Slot,
}

impl Ledger {
    /// At the genesis. Any later ledger comes from [`Ledger::resume`].
    pub fn new(committee: Committee) -> Self {
        Self::opening(committee, Reputation::default(), &Probations::new())
    }

    /// With an empty log.
    pub(crate) fn opening(committee: Committee, reputation: Reputation, probations: &Probations) -> Self {
        let (slot, time_ms) = (committee.opening().slot, committee.opening().time_ms);
        Self {
            course: Course::new(&committee, reputation, probations),
            accumulator: Accumulator::default(),
            window: DedupWindow::default(),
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

    pub fn window(&self) -> DedupWindow {
        self.window.clone()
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
        self.course.on_block(slot, block.lane);
        let (mut skipped, mut verdicts) = (Vec::new(), Vec::new());
        // Hashing comes first, so that the window is locked for less time.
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
        let mut window = self.window.0.write();
        window.ids.prefetch(candidates.iter().map(|(_, id)| id));
        let (first_index, mut ids, mut copies) =
            (window.ids.end(), Vec::with_capacity(candidates.len()), Vec::new());
        for (position, id) in candidates {
            match window.ids.insert(id) {
                Ok(_) => ids.push(id),
                Err(index) => {
                    skipped.push(position);
                    copies.push((id, Placement { slot: window.slot_of(index).unwrap_or(slot), index }));
                }
            }
        }
        drop(window);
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
    pub fn close_slot(&mut self, end: SlotEnd, deferral: Arc<DeferralState>) -> SlotRecord {
        let (slot, before_ms) = (end.slot(), self.time_ms);
        (self.slot, self.time_ms) = (slot, before_ms.max(median_time(&self.lane_times_ms, &self.committee)));
        let mut window = self.window.0.write();
        window.close_slot(slot, before_ms, self.time_ms, self.committee.parameters());
        self.course.close_slot(&end, deferral.clone(), self.time_ms, &self.committee);
        let (progress, interval) =
            (self.course.progress.clone(), self.committee.parameters().checkpoint_interval);
        let tick = |time_ms| u128::from(time_ms) / interval.as_millis();
        SlotRecord {
            epoch: self.committee.epoch(),
            end,
            log_size: window.ids.end(),
            accumulator_root: self.accumulator.root(),
            time_ms: self.time_ms,
            lane_times_ms: self.lane_times_ms.clone(),
            window_start: window.ids.start(),
            is_checkpoint: tick(self.time_ms) > tick(before_ms) || self.has_ended(),
            draft: (progress.amended_at == Some(slot)).then(|| self.course.draft.clone()),
            progress,
            deferral,
        }
    }
}

/// Returns the latest time that lanes with over half of the stake have reached.
pub(crate) fn median_time(lane_times_ms: &[u64], committee: &Committee) -> u64 {
    let times = committee.validators().zip(lane_times_ms.iter().copied());
    committee.reached_by(committee.total_stake() / 2 + 1, times).unwrap_or(0)
}
