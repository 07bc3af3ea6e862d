//! What the state machines read back: after a restart, for proofs, and for peers.

use std::ops::Range;
use std::sync::Arc;

use rocksdb::Direction;
use sheaf_consensus::{Archive, Record, Recovered};
use sheaf_ledger::{Carry, CommittedSlot, History, Ledger, SlotRecord};
use sheaf_node_core::{Accusation, Database, DatabaseError, recover_ledger, recover_replica};
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, CertifiedCheckpoint, Committee, Digest, Epoch, Genesis, Opening,
    Slot, Subtree, TreeHash, TxId,
};

use crate::schema::{self, SlotState, Table};
use crate::{Store, StoreError};

impl Store {
    /// All that the database knows of the current epoch, whose committee is `committee`.
    pub fn recover_replica(&self, committee: &Committee) -> Result<Recovered, StoreError> {
        recover_replica(self, committee)
    }

    pub fn recover_ledger(&self, committee: &Committee) -> Result<Ledger, StoreError> {
        recover_ledger(self, committee)
    }

    /// A slot that must be here.
    pub fn expect_slot(&self, slot: Slot) -> Result<SlotRecord, StoreError> {
        self.slot(slot)?.ok_or_else(|| StoreError::Damaged(format!("slot {slot} is missing")))
    }
}

impl DatabaseError for StoreError {}

impl Database for Store {
    fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    fn block(
        &self,
        committee: &Committee,
        block: &BlockRef,
    ) -> Result<Option<Arc<ValidatedBlock>>, StoreError> {
        Store::block(self, committee, block)
    }

    fn evict(&self, block: &BlockRef) {
        Store::evict(self, block);
    }

    fn headers_after(
        &self,
        epoch: Epoch,
        tip: BlockRef,
        limit: usize,
    ) -> Result<Vec<BlockHeader>, StoreError> {
        let end = BlockRef { slot: Slot(u64::MAX), id: Digest([u8::MAX; 32]), ..tip };
        let key = schema::header_key(epoch, &end);
        let newest_first = self.scan_within::<BlockHeader>(Table::Headers, &key[..schema::LANE_PREFIX], &key);
        let mut headers: Vec<BlockHeader> = newest_first
            .take_while(|header| header.as_ref().map_or(true, |header| header.block.slot > tip.slot))
            .take(limit)
            .collect::<Result<_, _>>()?;
        headers.reverse();
        Ok(headers)
    }

    fn records_after(&self, epoch: Epoch, slot: Slot) -> Result<Vec<Record>, StoreError> {
        let states = self.scan(Table::Consensus, &schema::slot_key(epoch, slot + 1), Direction::Forward);
        let record = |state| match state {
            SlotState::Open(progress) => Record::Progress(progress),
            SlotState::Decided(certificate) => Record::Decision(certificate),
        };
        states.map(|state| state.map(record)).collect()
    }

    fn read_slot<T>(&self, slot: Slot, take: impl FnOnce(&CommittedSlot<'_>) -> T) -> Result<T, StoreError> {
        Store::read_slot(self, slot, take)
    }

    fn check_replayable(&self, applied: Slot) -> Result<Slot, StoreError> {
        Store::check_replayable(self, applied)
    }

    fn latest_checkpoint(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        Store::latest_checkpoint(self)
    }

    fn last_epoch_end(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        Store::last_epoch_end(self)
    }

    fn opening(&self, epoch: Epoch) -> Result<Option<Arc<Opening>>, StoreError> {
        Store::opening(self, epoch)
    }

    fn evidence(&self) -> Result<Vec<Accusation>, StoreError> {
        Store::evidence(self)
    }

    fn first_epoch(&self) -> Epoch {
        self.horizon().epoch
    }

    fn first_index(&self) -> u64 {
        self.horizon().first_index
    }

    fn log_size(&self) -> Result<u64, StoreError> {
        Store::log_size(self)
    }

    fn unless_pruned<T>(
        &self,
        index: u64,
        read: impl FnOnce() -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        let Ok(_pinned) = self.pin(index) else { return Ok(None) };
        read().map(Some)
    }
}

impl History for Store {
    type Error = StoreError;

    fn damaged(what: String) -> StoreError {
        StoreError::Damaged(what)
    }

    fn last_record(&self) -> Result<Option<SlotRecord>, StoreError> {
        self.last_slot()
    }

    fn record(&self, slot: Slot) -> Result<SlotRecord, StoreError> {
        self.expect_slot(slot)
    }

    fn carry(&self, epoch: Epoch) -> Result<Carry, StoreError> {
        let missing = || StoreError::Damaged(format!("what epoch {epoch} starts from is missing"));
        self.get(Table::Carries, &epoch.0.to_be_bytes())?.ok_or_else(missing)
    }

    fn first_id(&self) -> Result<u64, StoreError> {
        Ok(self.horizon().first_id)
    }

    fn ids(&self, indexes: Range<u64>) -> Result<Vec<TxId>, StoreError> {
        let mut ids = Vec::new();
        for segment in self.segments(indexes.clone()) {
            let segment = segment?;
            let numbered = (segment.first_index..indexes.end).zip(segment.ids);
            ids.extend(
                numbered.skip(indexes.start.saturating_sub(segment.first_index) as usize).map(|(_, id)| id),
            );
        }
        Ok(ids)
    }

    fn stored_subtree(&self, subtree: Subtree) -> Result<Option<TreeHash>, StoreError> {
        self.get(Table::Tree, &schema::subtree_key(subtree))
    }
}

impl Archive for Store {
    type Error = StoreError;

    fn decision(&self, epoch: Epoch, slot: Slot) -> Result<Option<Arc<Certificate>>, StoreError> {
        Ok(match self.get(Table::Consensus, &schema::slot_key(epoch, slot))? {
            Some(SlotState::Decided(certificate)) => Some(certificate),
            Some(SlotState::Open(_)) | None => None,
        })
    }

    fn raw_block(&self, epoch: Epoch, block: &BlockRef) -> Result<Option<Block>, StoreError> {
        let cached = self.cache.lock().get(epoch, block);
        match cached {
            Some(cached) => Ok(Some(cached.block().clone())),
            None => self.read_block(epoch, block),
        }
    }

    fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        Store::epoch_end(self, epoch)
    }
}
