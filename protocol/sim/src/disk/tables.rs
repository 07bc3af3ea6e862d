//! A database in memory, with the tables of the real one. Whatever is in it is durable.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use sheaf_consensus::Record;
use sheaf_ledger::{Carry, History, Segment, SlotRecord};
use sheaf_node_core::{Accusation, Database, Restorable, Write};
use sheaf_types::{
    Accumulator, BlockRef, CertifiedCheckpoint, Epoch, Genesis, Opening, Slot, Subtree, TreeHash,
};

use super::blocks::StoredBlock;
use super::{DiskError, Fuse};

pub struct MemoryDatabase {
    pub(super) genesis: Arc<Genesis>,
    pub(crate) tables: Mutex<Tables>,
    fuse: Arc<Fuse>,
}

#[derive(Default)]
pub(crate) struct Tables {
    pub blocks: BTreeMap<(Epoch, BlockRef), StoredBlock>,
    pub(super) last_packed: Vec<Bytes>,
    /// Each slot's decision, or until it has one its progress.
    pub consensus: BTreeMap<(Epoch, Slot), Record>,
    pub(super) checkpoint: Option<Arc<CertifiedCheckpoint>>,
    pub(super) epoch_ends: BTreeMap<Epoch, Arc<CertifiedCheckpoint>>,
    pub(super) carries: BTreeMap<Epoch, Carry>,
    /// The log's segments, by first index.
    pub(super) log: BTreeMap<u64, Arc<Segment>>,
    /// The accumulator's subtrees, by end and level.
    pub(super) tree: BTreeMap<(u64, u32), TreeHash>,
    pub(super) slots: BTreeMap<Slot, Arc<SlotRecord>>,
    pub(super) evidence: Vec<Accusation>,
    pub(super) horizon: Horizon,
    is_importing: bool,
}

/// Where history begins: the oldest epoch that is kept, and the slot and the log's size before it.
#[derive(Clone, Copy, Default)]
pub(super) struct Horizon {
    pub epoch: Epoch,
    pub slot: Slot,
    pub first_index: u64,
    /// From here to `first_index` the log has ids alone.
    pub first_id: u64,
}

impl MemoryDatabase {
    pub fn new(genesis: Arc<Genesis>, fuse: Arc<Fuse>) -> Self {
        Self { genesis, tables: Mutex::default(), fuse }
    }

    /// Returns the last whole slot, and the log's size after it.
    pub fn position(&self) -> (Slot, u64) {
        let tables = self.tables.lock();
        let last = tables.slots.last_key_value().map(|(slot, record)| (*slot, record.log_size));
        last.unwrap_or((tables.horizon.slot, tables.horizon.first_index))
    }

    /// Deletes the epochs before `epoch`, apart from the checkpoints that ended them.
    pub fn prune(&self, epoch: Epoch) -> Result<(), DiskError> {
        let (opening, first_id) = (self.expect_opening(epoch)?, self.carry(epoch)?.window_start);
        let edge = Accumulator::at(first_id, |subtree| self.subtree(subtree))?;
        let mut tables = self.tables.lock();
        tables.blocks.retain(|(kept, _), _| *kept >= epoch);
        tables.consensus.retain(|(kept, _), _| *kept >= epoch);
        tables.carries.retain(|kept, _| *kept >= epoch);
        tables.slots.retain(|slot, _| *slot > opening.slot);
        tables.log.retain(|_, segment| segment.end_index() > first_id);
        tables.tree.retain(|(end, _), _| *end > first_id);
        tables.move_horizon(&opening, &edge);
        Ok(())
    }
}

impl Tables {
    fn write(&mut self, write: &Write) {
        match write {
            Write::Block(block) => {
                _ = self
                    .blocks
                    .insert((block.epoch(), block.header().block), StoredBlock::Validated(block.clone()))
            }
            Write::Consensus(epoch, record @ Record::Progress(progress)) => {
                self.consensus.insert((*epoch, progress.ticket.slot()), record.clone());
            }
            Write::Consensus(epoch, record @ Record::Decision(certificate)) => {
                self.consensus.insert((*epoch, certificate.position.slot), record.clone());
            }
            Write::Consensus(epoch, Record::Checkpoint(certified)) => {
                self.checkpoint = Some(certified.clone());
                self.epoch_ends
                    .extend(certified.checkpoint.handover.is_some().then(|| (*epoch, certified.clone())));
            }
            Write::Segment(segment) if segment.ids.is_empty() => {}
            Write::Segment(segment) => _ = self.log.insert(segment.first_index, segment.clone()),
            Write::Subtrees(subtrees) => self.keep_subtrees(subtrees.iter().copied()),
            Write::Slot(record) => _ = self.slots.insert(record.end.slot(), record.clone()),
            Write::Carry(epoch, carry) => _ = self.carries.insert(*epoch, carry.clone()),
            Write::Evidence(accusation) => self.evidence.push((**accusation).clone()),
        }
    }

    fn keep_subtrees(&mut self, subtrees: impl Iterator<Item = (Subtree, TreeHash)>) {
        self.tree.extend(subtrees.map(|(subtree, hash)| ((subtree.end(), subtree.level), hash)));
    }

    fn move_horizon(&mut self, opening: &Opening, edge: &Accumulator) {
        let (epoch, slot, first_index) = (opening.state.epoch, opening.slot, opening.tree.size);
        self.horizon = Horizon { epoch, slot, first_index, first_id: edge.size() };
        self.keep_subtrees(edge.peaks());
    }
}

impl Restorable for MemoryDatabase {
    fn begin_import(&self) -> Result<(), DiskError> {
        self.fuse.pass()?;
        let mut tables = self.tables.lock();
        let Tables { checkpoint, epoch_ends, evidence, horizon, .. } = std::mem::take(&mut *tables);
        *tables =
            Tables { checkpoint, epoch_ends, evidence, horizon, is_importing: true, ..Tables::default() };
        Ok(())
    }

    fn is_importing(&self) -> Result<bool, DiskError> {
        Ok(self.tables.lock().is_importing)
    }

    fn commit(&self, writes: &[Write]) -> Result<(), DiskError> {
        self.fuse.pass()?;
        let mut tables = self.tables.lock();
        writes.iter().for_each(|write| tables.write(write));
        Ok(())
    }

    fn finish_import(&self, opening: &Opening, edge: &Accumulator) -> Result<(), DiskError> {
        self.fuse.pass()?;
        let mut tables = self.tables.lock();
        tables.move_horizon(opening, edge);
        tables.is_importing = false;
        Ok(())
    }
}
