//! Rebuilds a ledger from the disk, and checks it against the checkpoint that opened its epoch.

use sheaf_types::{Accumulator, Committee, Handover, TreeHead};

use crate::dedup::{Window, leap_ms};
use crate::id_table::IdTable;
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
        let Carry { mut window_start, mut window_slots, reputation, probations, .. } = carry;
        let (mut ledger, mut tree) = (Self::opening(committee, reputation, &probations), opening.tree);
        if let Some(last) = history.last_record()?.filter(|last| last.end.slot() > opening.slot) {
            if last.epoch != epoch {
                return Err(H::damaged(format!("the checkpoint that ended epoch {epoch} is missing")));
            }
            extend_window(&mut window_slots, &last, &ledger.committee, history)?;
            (window_start, tree) = (last.window_start, last.tree());
            ledger.adopt(last, history)?;
        }
        ledger.accumulator = Accumulator::at(window_start, |subtree| history.subtree(subtree))?;
        let (mut ids, mut is_distinct) = (IdTable::starting_at(window_start), true);
        for id in history.ids(window_start..tree.size)? {
            is_distinct &= ids.insert(id).is_ok();
            ledger.accumulator.push(&id, |_, _| {});
        }
        // A ledger that never stopped holds only the slots that have ids in the window.
        window_slots.retain(|slot| slot.log_size > window_start);
        window_slots.dedup_by_key(|slot| slot.log_size);
        *ledger.window.0.write() = Window { ids, slots: window_slots.into() };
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
        (self.course.progress, self.course.deferral) = (last.progress, last.deferral);
        Ok(())
    }

    fn is_whole(&self, tree: TreeHead) -> bool {
        let (window, size) = (self.window.0.read(), self.committee.size());
        let slots = &window.slots;
        slots.iter().is_sorted_by(|a, b| a.log_size <= b.log_size && a.time_ms <= b.time_ms)
            && slots.back().is_none_or(|newest| newest.time_ms <= self.time_ms)
            && slots.back().map_or(window.ids.start(), |newest| newest.log_size) == tree.size
            && (self.accumulator.size(), self.accumulator.root()) == (tree.size, tree.root)
            && (self.lane_times_ms.len(), self.course.progress.tallies.len()) == (size, size)
            && self.course.progress.began_ms <= self.time_ms
    }
}

/// Adds to `carried` this epoch's slots that grew the log after the window's start, and moves each slot's time on
/// by the leaps since.
fn extend_window<H: History>(
    carried: &mut Vec<WindowSlot>,
    last: &SlotRecord,
    committee: &Committee,
    history: &H,
) -> Result<(), H::Error> {
    let (opening, parameters) = (committee.opening(), committee.parameters());
    let (mut slots, mut later_ms, mut leaps_ms) = (Vec::new(), last.time_ms, 0u64);
    let mut moved_on = |time_ms: u64, step_from_ms| {
        let leap = leap_ms(step_from_ms, std::mem::replace(&mut later_ms, step_from_ms), parameters);
        leaps_ms = leaps_ms.saturating_add(leap);
        time_ms.saturating_add(leaps_ms)
    };
    for slot in opening.slot.until(last.end.slot()).rev() {
        let SlotRecord { time_ms, log_size, .. } = history.record(slot)?;
        if log_size <= last.window_start {
            break;
        }
        // Of slots with the same size, only the earliest added anything.
        slots.pop_if(|later: &mut WindowSlot| later.log_size == log_size);
        slots.push(WindowSlot { slot, time_ms: moved_on(time_ms, time_ms), log_size });
    }
    // If the loop stopped short of the opening, these have all left the window, and their times do not matter.
    carried.iter_mut().for_each(|slot| slot.time_ms = moved_on(slot.time_ms, opening.time_ms));
    carried.extend(slots.into_iter().rev());
    Ok(())
}
