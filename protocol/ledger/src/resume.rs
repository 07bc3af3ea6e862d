//! Rebuilds a ledger from the disk, and checks it against the checkpoint that opened its epoch.

use sheaf_types::{Accumulator, Committee, Handover, TreeHead};

use crate::dedup::Window;
use crate::{Carry, History, Ledger, SlotRecord, WindowSlot};

impl Ledger {
    /// The ledger after the last whole slot. A partly delivered one is simply delivered again.
    /// `handover` is from the checkpoint that opened `committee`'s epoch, unless the genesis did.
    pub fn resume<H: History>(
        committee: Committee,
        handover: Option<&Handover>,
        history: &H,
    ) -> Result<Self, H::Error> {
        let (epoch, opening) = (committee.epoch(), committee.opening().clone());
        let carry = handover.map(|_| history.carry(epoch)).transpose()?.unwrap_or_default();
        if handover.map_or(epoch.0 > 0, |handover| !carry.is_committed_by(handover)) {
            return Err(H::damaged(format!("what epoch {epoch} starts from does not match its checkpoint")));
        }
        let Carry { mut window_start, mut window_slots, reputation, .. } = carry;
        let (mut ledger, mut tree) = (Self::opening(committee, reputation), opening.tree);
        if let Some(last) = history.last_record()?.filter(|last| last.end.slot() > opening.slot) {
            if last.epoch != epoch {
                return Err(H::damaged(format!("the checkpoint that ended epoch {epoch} is missing")));
            }
            window_slots.extend(slots_in_window(&last, &ledger.committee, history)?);
            (window_start, tree) = (last.window_start, last.tree());
            ledger.adopt(last, history)?;
        }
        ledger.accumulator = Accumulator::at(window_start, |subtree| history.subtree(subtree))?;
        ledger.window = Window::starting_at(window_start);
        let mut is_distinct = true;
        for id in history.ids(window_start..tree.size)? {
            is_distinct &= ledger.window.insert(id).is_ok();
            ledger.accumulator.push(&id, |_, _| {});
        }
        // A ledger that never stopped holds only the slots that have ids in the window.
        window_slots.retain(|slot| slot.log_size > window_start);
        window_slots.dedup_by_key(|slot| slot.log_size);
        ledger.window_slots = window_slots.into();
        if !is_distinct || !ledger.is_whole(tree) {
            return Err(H::damaged("the end of the log does not match its last slot".into()));
        }
        Ok(ledger)
    }

    fn adopt<H: History>(&mut self, last: SlotRecord, history: &H) -> Result<(), H::Error> {
        if let Some(slot) = last.progress.amended_at {
            let lacking = || H::damaged(format!("slot {slot} lacks the changes that it made"));
            self.course.draft = history.record(slot)?.draft.ok_or_else(lacking)?;
        }
        (self.slot, self.time_ms, self.lane_times_ms) = (last.end.slot(), last.time_ms, last.lane_times_ms);
        self.course.progress = last.progress;
        Ok(())
    }

    fn is_whole(&self, tree: TreeHead) -> bool {
        let (slots, size) = (&self.window_slots, self.committee.size());
        slots.iter().is_sorted_by(|a, b| a.log_size <= b.log_size && a.time_ms <= b.time_ms)
            && slots.back().is_none_or(|newest| newest.time_ms <= self.time_ms)
            && slots.back().map_or(self.window.start(), |newest| newest.log_size) == tree.size
            && (self.accumulator.size(), self.accumulator.root()) == (tree.size, tree.root)
            && (self.lane_times_ms.len(), self.course.progress.tallies.len()) == (size, size)
            && self.course.progress.began_ms <= self.time_ms
    }
}

/// This epoch's slots that added to the log after the window's start, oldest first.
fn slots_in_window<H: History>(
    last: &SlotRecord,
    committee: &Committee,
    history: &H,
) -> Result<Vec<WindowSlot>, H::Error> {
    let mut slots = Vec::new();
    for slot in committee.opening().slot.until(last.end.slot()).rev() {
        let SlotRecord { time_ms, log_size, .. } = history.record(slot)?;
        if log_size <= last.window_start {
            break;
        }
        // Of slots with the same size, only the earliest added anything.
        slots.pop_if(|later: &mut WindowSlot| later.log_size == log_size);
        slots.push(WindowSlot { slot, time_ms, log_size });
    }
    slots.reverse();
    Ok(slots)
}
