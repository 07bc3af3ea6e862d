//! A disk on which writes become durable in order, and which loses the rest when the power goes.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use sheaf_consensus::{Archive, Record, Recovered, ViewProgress};
use sheaf_ledger::{Appended, Carry, History, Segment, SlotRecord};
use sheaf_safety::{SafetyData, SafetyStore};
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{
    Accumulator, BlockRef, Certificate, CertifiedCheckpoint, Committee, Epoch, Slot, Subtree, TreeHash, TxId,
    ValidatorIndex,
};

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
    checkpoint: Option<Arc<CertifiedCheckpoint>>,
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
            Write::Record(Record::Checkpoint(certified)) => self.checkpoint = Some(certified.clone()),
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

    pub(super) fn recover(&self, committee: &Committee) -> Recovered {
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
            checkpoint: self.checkpoint.clone(),
            ..Recovered::default()
        }
    }
}

impl History for Disk {
    type Error = String;

    fn damaged(what: String) -> String {
        what
    }

    fn last_record(&self) -> Result<Option<SlotRecord>, String> {
        Ok(self.slots.last().cloned())
    }

    fn record(&self, slot: Slot) -> Result<SlotRecord, String> {
        self.slots.get((slot - 1).0 as usize).cloned().ok_or_else(|| format!("slot {slot} is missing"))
    }

    fn carry(&self, epoch: Epoch) -> Result<Carry, String> {
        Err(format!("nothing was carried into epoch {epoch}"))
    }

    fn first_id(&self) -> Result<u64, String> {
        Ok(0)
    }

    fn ids(&self, indexes: Range<u64>) -> Result<Vec<TxId>, String> {
        let ids = self.segments.iter().flat_map(|segment| &segment.ids);
        Ok(ids.take(indexes.end as usize).skip(indexes.start as usize).copied().collect())
    }

    fn stored_subtree(&self, subtree: Subtree) -> Result<Option<TreeHash>, String> {
        let mut tree = Accumulator::default();
        self.ids(subtree.first..subtree.end())?.iter().for_each(|id| tree.push(id, |_, _| {}));
        Ok(Some(tree.root()))
    }
}

impl Archive for Disk {
    type Error = Infallible;

    fn decision(&self, _: Epoch, slot: Slot) -> Result<Option<Arc<Certificate>>, Infallible> {
        Ok(self.decisions.get(&slot).cloned())
    }

    fn raw_block(&self, _: Epoch, block: &BlockRef) -> Result<Option<Block>, Infallible> {
        Ok(self.blocks.get(block).map(|stored| stored.block().clone()))
    }

    fn epoch_end(&self, _: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, Infallible> {
        Ok(self.checkpoint.clone().filter(|certified| certified.checkpoint.handover.is_some()))
    }
}
