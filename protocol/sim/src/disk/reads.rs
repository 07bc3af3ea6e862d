//! The machines' view of the database in memory.

use std::ops::Range;
use std::sync::Arc;

use sheaf_consensus::{Archive, Record};
use sheaf_ledger::{Carry, CommittedSlot, History, Segment, SlotRecord};
use sheaf_node_core::{Accusation, Database};
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, CertifiedCheckpoint, Committee, Epoch, Genesis, Opening, Slot,
    Subtree, TreeHash, TxId,
};

use super::blocks::StoredBlock;
use super::tables::Tables;
use super::{DiskError, MemoryDatabase};

type Result<T> = std::result::Result<T, DiskError>;

fn missing(what: impl std::fmt::Display) -> DiskError {
    DiskError::Damaged(format!("{what} is missing"))
}

impl MemoryDatabase {
    fn stored_block(&self, epoch: Epoch, block: &BlockRef) -> Option<StoredBlock> {
        self.tables.lock().blocks.get(&(epoch, *block)).cloned()
    }

    /// Returns the segments that cover `indexes`. A gap is an error.
    fn segments(&self, indexes: Range<u64>) -> Result<Vec<Arc<Segment>>> {
        let (tables, mut segments, mut next) = (self.tables.lock(), Vec::new(), indexes.start);
        while next < indexes.end {
            let found =
                tables.log.range(..=next).next_back().filter(|(_, segment)| segment.end_index() > next);
            let (_, segment) = found.ok_or_else(|| missing(format_args!("log entry {next}")))?;
            next = segment.end_index();
            segments.push(segment.clone());
        }
        Ok(segments)
    }
}

impl History for MemoryDatabase {
    type Error = DiskError;

    fn damaged(what: String) -> DiskError {
        DiskError::Damaged(what)
    }

    fn last_record(&self) -> Result<Option<SlotRecord>> {
        Ok(self.tables.lock().slots.last_key_value().map(|(_, record)| (**record).clone()))
    }

    fn record(&self, slot: Slot) -> Result<SlotRecord> {
        let record = self.tables.lock().slots.get(&slot).map(|record| (**record).clone());
        record.ok_or_else(|| missing(format_args!("slot {slot}")))
    }

    fn carry(&self, epoch: Epoch) -> Result<Carry> {
        let carry = self.tables.lock().carries.get(&epoch).cloned();
        carry.ok_or_else(|| missing(format_args!("what epoch {epoch} starts from")))
    }

    fn first_id(&self) -> Result<u64> {
        Ok(self.tables.lock().horizon.first_id)
    }

    fn ids(&self, indexes: Range<u64>) -> Result<Vec<TxId>> {
        let segments = self.segments(indexes.clone())?;
        let numbered = segments.iter().flat_map(|segment| (segment.first_index..).zip(&segment.ids));
        Ok(numbered.filter(|(index, _)| indexes.contains(index)).map(|(_, id)| *id).collect())
    }

    fn stored_subtree(&self, subtree: Subtree) -> Result<Option<TreeHash>> {
        Ok(self.tables.lock().tree.get(&(subtree.end(), subtree.level)).copied())
    }
}

impl Archive for MemoryDatabase {
    type Error = DiskError;

    fn decision(&self, epoch: Epoch, slot: Slot) -> Result<Option<Arc<Certificate>>> {
        Ok(match self.tables.lock().consensus.get(&(epoch, slot)) {
            Some(Record::Decision(certificate)) => Some(certificate.clone()),
            _ => None,
        })
    }

    fn raw_block(&self, epoch: Epoch, block: &BlockRef) -> Result<Option<Block>> {
        Ok(self.stored_block(epoch, block).map(|stored| stored.raw().clone()))
    }

    fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>> {
        Ok(self.tables.lock().epoch_ends.get(&epoch).cloned())
    }
}

impl Database for MemoryDatabase {
    fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    fn block(&self, committee: &Committee, block: &BlockRef) -> Result<Option<Arc<ValidatedBlock>>> {
        Ok(self.stored_block(committee.epoch(), block).and_then(|stored| stored.validated(committee)))
    }

    fn evict(&self, block: &BlockRef) {
        let Tables { blocks, last_packed, .. } = &mut *self.tables.lock();
        let epoch = blocks.last_key_value().map_or(Epoch(0), |((epoch, _), _)| *epoch);
        blocks.get_mut(&(epoch, *block)).into_iter().for_each(|stored| stored.pack(last_packed));
    }

    fn headers_after(&self, epoch: Epoch, tip: BlockRef, limit: usize) -> Result<Vec<BlockHeader>> {
        let tables = self.tables.lock();
        let later = tables.blocks.range((epoch, tip)..).map(|(_, block)| block.header().clone());
        let mut headers: Vec<_> =
            later.filter(|header| header.block.lane == tip.lane && header.block.slot > tip.slot).collect();
        Ok(headers.split_off(headers.len().saturating_sub(limit)))
    }

    fn records_after(&self, epoch: Epoch, slot: Slot) -> Result<Vec<Record>> {
        Ok(self
            .tables
            .lock()
            .consensus
            .range((epoch, slot + 1)..)
            .map(|(_, record)| record.clone())
            .collect())
    }

    fn read_slot<T>(&self, slot: Slot, take: impl FnOnce(&CommittedSlot<'_>) -> T) -> Result<T> {
        let (record, horizon) = (self.record(slot)?, self.tables.lock().horizon);
        let first_index =
            if slot - 1 == horizon.slot { horizon.first_index } else { self.record(slot - 1)?.log_size };
        let mut blocks = Vec::new();
        for segment in self.segments(first_index..record.log_size)? {
            let body =
                self.stored_block(segment.epoch, &segment.block).and_then(|stored| stored.raw().body());
            blocks.push((body.ok_or_else(|| missing("a block"))?, segment));
        }
        let transactions: Vec<&[u8]> =
            blocks.iter().flat_map(|(body, segment)| segment.select(body.transactions())).collect();
        Ok(take(
            &CommittedSlot::new(slot.0, record.time_ms, first_index, &transactions).in_epoch(record.epoch.0),
        ))
    }

    fn check_replayable(&self, applied: Slot) -> Result<Slot> {
        let (last, oldest) = (self.position().0, self.tables.lock().horizon.slot);
        let gap = || missing(format_args!("the way from the application's slot {applied} to slot {last}"));
        (oldest..=last).contains(&applied).then_some(last).ok_or_else(gap)
    }

    fn latest_checkpoint(&self) -> Result<Option<Arc<CertifiedCheckpoint>>> {
        Ok(self.tables.lock().checkpoint.clone())
    }

    fn last_epoch_end(&self) -> Result<Option<Arc<CertifiedCheckpoint>>> {
        Ok(self.tables.lock().epoch_ends.last_key_value().map(|(_, end)| end.clone()))
    }

    fn opening(&self, epoch: Epoch) -> Result<Option<Arc<Opening>>> {
        Ok(match epoch {
            Epoch(0) => Some(Arc::new(Opening::of_genesis(&self.genesis))),
            _ => self.epoch_end(epoch - 1)?.and_then(|end| Opening::after(&end.checkpoint)).map(Arc::new),
        })
    }

    fn evidence(&self) -> Result<Vec<Accusation>> {
        Ok(self.tables.lock().evidence.clone())
    }

    fn first_epoch(&self) -> Epoch {
        self.tables.lock().horizon.epoch
    }

    fn first_index(&self) -> u64 {
        self.tables.lock().horizon.first_index
    }

    fn log_size(&self) -> Result<u64> {
        let tables = self.tables.lock();
        Ok(tables.log.last_key_value().map_or(tables.horizon.first_index, |(_, segment)| segment.end_index()))
    }

    fn unless_pruned<T>(&self, index: u64, read: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        (index >= self.first_index()).then(read).transpose()
    }
}
