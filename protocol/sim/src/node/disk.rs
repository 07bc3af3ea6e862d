//! A disk on which writes become durable in order, and which loses the rest when the power goes.

use std::collections::{BTreeMap, VecDeque};
use std::convert::Infallible;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use sheaf_consensus::{Archive, Record, Recovered, ViewProgress};
use sheaf_ledger::{Appended, Carry, History, Segment, SlotRecord};
use sheaf_safety::{ObservedSignature, SafetyData, SafetyStore};
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{
    Accumulator, BlockRef, Certificate, CertifiedCheckpoint, Committee, Digest, Epoch, EpochProof, Genesis,
    Slot, Subtree, TreeHash, TxId, ValidatorIndex,
};

pub(super) enum Write {
    Block(Rc<ValidatedBlock>),
    Record(Record),
    Segment(Appended),
    /// An epoch's last comes with what the next epoch inherits.
    SlotEnd(SlotRecord, Option<Carry>),
    /// Stores nothing. It follows the blocks that a peer has sent.
    EndOfRepair(ValidatorIndex),
}

/// The guardian's own file, which is synced apart from the database.
pub(super) struct SafetyFile {
    pub data: SafetyData,
    pub is_from_backup: bool,
}

impl Default for SafetyFile {
    fn default() -> Self {
        Self { data: SafetyData::for_new_keys(), is_from_backup: false }
    }
}

impl SafetyStore for SafetyFile {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.data.clone_from(data);
        Ok(())
    }
}

/// All but `unsynced` is durable, and only that can be read.
#[derive(Default)]
pub(crate) struct Disk {
    pub(super) blocks: BTreeMap<(Epoch, BlockRef), Rc<ValidatedBlock>>,
    pub(super) decisions: BTreeMap<(Epoch, Slot), Arc<Certificate>>,
    pub(super) progress: BTreeMap<(Epoch, Slot), ViewProgress>,
    checkpoint: Option<Arc<CertifiedCheckpoint>>,
    pub(super) epoch_ends: Vec<Arc<CertifiedCheckpoint>>,
    carries: BTreeMap<Epoch, Carry>,
    segments: Vec<Segment>,
    pub(super) slots: Vec<SlotRecord>,
    pub(super) safety: SafetyFile,
    unsynced: VecDeque<(Epoch, Write)>,
}

impl Disk {
    pub(super) fn write(&mut self, epoch: Epoch, write: Write) {
        self.unsynced.push_back((epoch, write));
    }

    pub(super) fn unsynced(&self) -> usize {
        self.unsynced.len()
    }

    pub(super) fn sync_oldest(&mut self) -> Option<(Epoch, Write)> {
        let (epoch, write) = self.unsynced.pop_front()?;
        match &write {
            Write::Block(block) => drop(self.blocks.insert((epoch, block.header().block), block.clone())),
            Write::Record(Record::Progress(progress)) => {
                self.progress.insert((epoch, progress.ticket.slot()), progress.clone());
            }
            Write::Record(Record::Decision(certificate)) => {
                self.progress.remove(&(epoch, certificate.position.slot));
                self.decisions.insert((epoch, certificate.position.slot), certificate.clone());
            }
            Write::Record(Record::Checkpoint(certified)) => {
                self.checkpoint = Some(certified.clone());
                self.epoch_ends.extend(certified.checkpoint.handover.is_some().then(|| certified.clone()));
            }
            Write::Segment(appended) => self.segments.push(appended.segment.clone()),
            Write::SlotEnd(record, carry) => {
                self.slots.push(record.clone());
                self.carries.extend(carry.clone().map(|carry| (epoch + 1, carry)));
            }
            Write::EndOfRepair(_) => {}
        }
        Some((epoch, write))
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

    /// The delivered slots of the current epoch.
    pub(super) fn slots_of(&self, committee: &Committee) -> &[SlotRecord] {
        self.slots.get(committee.opening().slot.0 as usize..).unwrap_or_default()
    }

    /// The current epoch's blocks, oldest first.
    pub(super) fn blocks_from(&self, epoch: Epoch, slot: Slot) -> impl Iterator<Item = &ValidatedBlock> {
        let first = BlockRef { slot, lane: ValidatorIndex(0), id: Digest([0; 32]) };
        self.blocks.range((epoch, first)..).map(|(_, block)| block.as_ref())
    }

    fn checkpoint_of(&self, epoch: Epoch) -> Option<Arc<CertifiedCheckpoint>> {
        self.checkpoint.clone().filter(|latest| latest.checkpoint.epoch == epoch)
    }

    pub(super) fn recover(&self, committee: &Committee) -> Recovered {
        let (epoch, slots) = (committee.epoch(), self.slots_of(committee));
        let depth = committee.parameters().pipeline_depth as usize;
        let recent = &slots[slots.len().saturating_sub(depth)..];
        // The first slots are judged from the epoch's opening.
        let oldest = recent.first().filter(|_| recent.len() == depth);
        let is_after_tip = |block: &BlockRef| {
            oldest.is_none_or(|oldest| block.slot > oldest.end.tips[block.lane.as_usize()].slot)
        };
        let undelivered = (epoch, self.applied() + 1)..;
        let headers = self.blocks_from(epoch, Slot::GENESIS).map(|block| *block.header());
        Recovered {
            delivered: recent.iter().map(|record| record.end.clone()).collect(),
            decisions: self.decisions.range(undelivered.clone()).map(|(_, each)| each.clone()).collect(),
            progress: self.progress.range(undelivered).map(|(_, each)| each.clone()).collect(),
            headers: headers.filter(|header| is_after_tip(&header.block)).collect(),
            checkpoint: self.checkpoint_of(epoch),
            ..Recovered::default()
        }
    }

    /// From the link that opens `first`.
    pub(super) fn epoch_proof(&self, first: Epoch, genesis: &Genesis) -> EpochProof {
        let links = self.epoch_ends.iter().skip((first - 1).0 as usize).take(EpochProof::MAX_LINKS);
        let genesis = (first == Epoch(0)).then(|| genesis.clone());
        EpochProof { genesis, checkpoints: links.map(|link| (**link).clone()).collect() }
    }

    /// The newest things here that validator `me` may have signed.
    pub(super) fn sightings(&self, committee: &Committee, me: ValidatorIndex) -> Vec<ObservedSignature> {
        let (epoch, depth) = (committee.epoch(), committee.parameters().pipeline_depth);
        let tip = self
            .slots_of(committee)
            .last()
            .map(|record| ObservedSignature::Block(record.end.tips[me.as_usize()]));
        let recent =
            self.decisions.range((epoch, self.applied() + 1 - depth)..=(epoch, self.applied() + depth));
        let decisions = recent.map(|(_, decision)| ObservedSignature::Certificate(decision.clone()));
        self.checkpoint_of(epoch)
            .map(ObservedSignature::Checkpoint)
            .into_iter()
            .chain(tip)
            .chain(decisions)
            .collect()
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
        self.carries.get(&epoch).cloned().ok_or_else(|| format!("nothing was carried into epoch {epoch}"))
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

    fn decision(&self, epoch: Epoch, slot: Slot) -> Result<Option<Arc<Certificate>>, Infallible> {
        Ok(self.decisions.get(&(epoch, slot)).cloned())
    }

    fn raw_block(&self, epoch: Epoch, block: &BlockRef) -> Result<Option<Block>, Infallible> {
        Ok(self.blocks.get(&(epoch, *block)).map(|stored| stored.block().clone()))
    }

    fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, Infallible> {
        Ok(self.epoch_ends.get(epoch.0 as usize).cloned())
    }
}
