//! What the state machines read back: after a restart, for proofs, and for peers.

use std::ops::Range;
use std::sync::Arc;

use rocksdb::Direction;
use sheaf_consensus::{Archive, Recovered};
use sheaf_ledger::{Carry, History, Lanes, Ledger, SlotEnd, SlotRecord};
use sheaf_shred::Block;
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, CertifiedCheckpoint, Committee, Digest, Epoch, Slot, Subtree,
    TreeHash, TxId,
};

use crate::schema::{self, SlotState, Table};
use crate::{Store, StoreError};

impl Store {
    /// All that the database knows of the current epoch, whose committee is `committee`.
    pub fn recover_replica(&self, committee: &Committee) -> Result<Recovered, StoreError> {
        let (epoch, opening, depth) =
            (committee.epoch(), committee.opening().slot, committee.parameters().pipeline_depth);
        let last = self.last_slot()?.map_or(opening, |record| record.end.slot().max(opening));
        let recent = opening.max(last - depth).until(last).map(|slot| Ok(self.expect_slot(slot)?.end));
        let delivered: Vec<SlotEnd> = recent.collect::<Result<_, StoreError>>()?;
        let mut recovered = Recovered::default();
        // The first slots are judged from the epoch's opening.
        let oldest = delivered.first().filter(|_| delivered.len() as u64 == depth);
        for tip in oldest.map_or_else(|| committee.opening_tips(), |end| end.tips.clone()) {
            recovered.headers.extend(self.headers_after(tip, committee)?);
        }
        for state in self.scan(Table::Consensus, &schema::slot_key(epoch, last + 1), Direction::Forward) {
            match state? {
                SlotState::Open(progress) => recovered.progress.push(progress),
                SlotState::Decided(certificate) => recovered.decisions.push(certificate),
            }
        }
        let checkpoint = self.latest_checkpoint()?.filter(|latest| latest.checkpoint.epoch == epoch);
        Ok(Recovered { delivered, checkpoint, ..recovered })
    }

    pub fn recover_ledger(&self, committee: &Committee) -> Result<Ledger, StoreError> {
        let end = self.last_epoch_end()?;
        Ledger::resume(committee.clone(), end.as_ref().and_then(|end| end.checkpoint.handover.as_ref()), self)
    }

    /// A slot that must be here.
    pub fn expect_slot(&self, slot: Slot) -> Result<SlotRecord, StoreError> {
        self.slot(slot)?.ok_or_else(|| StoreError::Damaged(format!("slot {slot} is missing")))
    }

    /// The newest of a lane's headers after `tip`, oldest first.
    fn headers_after(&self, tip: BlockRef, committee: &Committee) -> Result<Vec<BlockHeader>, StoreError> {
        let end = BlockRef { slot: Slot(u64::MAX), id: Digest([u8::MAX; 32]), ..tip };
        let key = schema::header_key(committee.epoch(), &end);
        let newest_first = self.scan_within::<BlockHeader>(Table::Headers, &key[..schema::LANE_PREFIX], &key);
        let mut headers: Vec<BlockHeader> = newest_first
            .take_while(|header| header.as_ref().map_or(true, |header| header.block.slot > tip.slot))
            .take(Lanes::capacity(committee.parameters()))
            .collect::<Result<_, _>>()?;
        headers.reverse();
        Ok(headers)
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
