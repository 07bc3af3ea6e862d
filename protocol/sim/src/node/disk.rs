//! A disk on which writes become durable in order, and which loses the rest when the power goes.

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::sync::Arc;

use sheaf_consensus::{Record, Recovered, ViewProgress};
use sheaf_ledger::{Appended, Ledger, Segment, SlotRecord, WindowSlot};
use sheaf_safety::{SafetyData, SafetyStore, SignedBefore};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{BlockRef, Certificate, Committee, Slot, ValidatorIndex};

pub(super) enum Write {
    Block(Rc<ValidatedBlock>),
    Record(Record),
    Segment(Appended),
    SlotEnd(SlotRecord),
    /// Stores nothing. It follows the blocks that a peer has sent.
    EndOfRepair(ValidatorIndex),
}

/// The guardian's own file, which is synced apart from the database.
pub(super) struct SafetyFile(pub SafetyData);

impl Default for SafetyFile {
    fn default() -> Self {
        Self(SafetyData::for_new_keys())
    }
}

impl SafetyStore for SafetyFile {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.0.clone_from(data);
        Ok(())
    }
}

/// All but `unsynced` is durable, and only that can be read.
#[derive(Default)]
pub(crate) struct Disk {
    pub(super) blocks: BTreeMap<BlockRef, Rc<ValidatedBlock>>,
    pub(super) decisions: BTreeMap<Slot, Arc<Certificate>>,
    pub(super) progress: BTreeMap<Slot, ViewProgress>,
    pub(super) segments: Vec<Segment>,
    pub(super) slots: Vec<SlotRecord>,
    pub(super) safety: SafetyFile,
    unsynced: VecDeque<Write>,
}

impl Disk {
    pub(super) fn write(&mut self, write: Write) {
        self.unsynced.push_back(write);
    }

    pub(super) fn unsynced(&self) -> usize {
        self.unsynced.len()
    }

    pub(super) fn sync_oldest(&mut self) -> Option<Write> {
        let write = self.unsynced.pop_front()?;
        match &write {
            Write::Block(block) => drop(self.blocks.insert(block.header().block, block.clone())),
            Write::Record(Record::Progress(progress)) => {
                self.progress.insert(progress.ticket.slot(), progress.clone());
            }
            Write::Record(Record::Decision(certificate)) => {
                self.progress.remove(&certificate.position.slot);
                self.decisions.insert(certificate.position.slot, certificate.clone());
            }
            Write::Segment(appended) => self.segments.push(appended.segment.clone()),
            Write::SlotEnd(record) => self.slots.push(record.clone()),
            Write::EndOfRepair(_) => {}
        }
        Some(write)
    }

    pub(super) fn lose_all_but(&mut self, oldest: usize) {
        self.unsynced.truncate(oldest);
        while self.sync_oldest().is_some() {}
    }

    pub(super) fn applied(&self) -> Slot {
        self.slots.last().map_or(Slot::GENESIS, |record| record.end.slot())
    }

    /// Forgets a slot that was delivered in part, as it will be again. Says whether there was one.
    pub(super) fn drop_unfinished_slot(&mut self) -> bool {
        let (before, applied) = (self.segments.len(), self.applied());
        self.segments.retain(|segment| segment.slot <= applied);
        self.segments.len() < before
    }

    pub(super) fn tips(&self, committee: &Committee) -> Vec<BlockRef> {
        let genesis = || committee.opening_tips();
        self.slots.last().map_or_else(genesis, |record| record.end.tips.clone())
    }

    pub(super) fn recover(&self, before: SignedBefore, committee: &Committee) -> Recovered {
        let depth = committee.parameters().pipeline_depth as usize;
        let recent = &self.slots[self.slots.len().saturating_sub(depth)..];
        // The first slots are judged from the genesis.
        let oldest = recent.first().filter(|_| recent.len() == depth);
        let is_after_tip = |block: &BlockRef| {
            oldest.is_none_or(|oldest| block.slot > oldest.end.tips[block.lane.as_usize()].slot)
        };
        Recovered {
            delivered: recent.iter().map(|record| record.end.clone()).collect(),
            decisions: self
                .decisions
                .range(self.applied() + 1..)
                .map(|(_, decision)| decision.clone())
                .collect(),
            progress: self.progress.values().cloned().collect(),
            headers: self
                .blocks
                .values()
                .map(|block| *block.header())
                .filter(|header| is_after_tip(&header.block))
                .collect(),
            last_proposal: Some(before.last_proposal),
            signed: before.messages,
        }
    }

    pub(super) fn ledger(&self, committee: Committee) -> Option<Ledger> {
        let Some(last) = self.slots.last() else { return Some(Ledger::new(committee)) };
        let (mut window, mut size) = (Vec::new(), last.window_start);
        for SlotRecord { end, time_ms, log_size, .. } in &self.slots {
            if *log_size > size {
                size = *log_size;
                window.push(WindowSlot { slot: end.slot(), time_ms: *time_ms, log_size: size });
            }
        }
        let ids = self.segments.iter().flat_map(|segment| &segment.ids).skip(last.window_start as usize);
        Ledger::resume(committee, last, window, ids.copied())
    }
}
