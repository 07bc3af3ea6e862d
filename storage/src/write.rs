//! Group commit: any number of writes, one atomic batch, and one sync of the log after one of the payloads.

use rocksdb::WriteBatch;
use serde::Serialize;
use sheaf_consensus::Record;
use sheaf_types::{Epoch, encode_into};

use crate::schema::{self, CHECKPOINT_KEY, SlotState, Table};
use crate::{Store, StoreError, Write};

struct Batch<'a> {
    store: &'a Store,
    batch: WriteBatch,
    scratch: Vec<u8>,
}

impl Store {
    /// Returns once all of `writes` would survive a loss of power.
    pub fn commit(&self, writes: &[Write]) -> Result<(), StoreError> {
        let mut batch = Batch { store: self, batch: WriteBatch::default(), scratch: Vec::new() };
        writes.iter().try_for_each(|write| batch.add(write))?;
        self.payloads.sync().map_err(|error| self.condemn_for(error))?;
        if !batch.batch.is_empty() {
            self.write_synced(batch.batch)?;
        }
        let mut cache = self.cache.lock();
        for write in writes {
            if let Write::Block(block) = write {
                cache.insert(block.clone());
            }
        }
        Ok(())
    }
}

impl Batch<'_> {
    fn add(&mut self, write: &Write) -> Result<(), StoreError> {
        match write {
            Write::Block(block) => {
                let (header, row) = (block.header(), self.store.file_block(block)?);
                self.put(Table::Blocks, &schema::block_key(block.epoch(), &header.block), &row);
                self.put(Table::Headers, &schema::header_key(block.epoch(), &header.block), header);
            }
            Write::Consensus(epoch, record) => self.add_record(*epoch, record),
            Write::Segment(segment) if segment.ids.is_empty() => {}
            Write::Segment(segment) => self.put(Table::Log, &segment.first_index.to_be_bytes(), segment),
            Write::Subtrees(subtrees) => {
                subtrees
                    .iter()
                    .for_each(|(subtree, hash)| self.put(Table::Tree, &schema::subtree_key(*subtree), hash));
            }
            Write::Carry(epoch, carry) => self.put(Table::Carries, &epoch.0.to_be_bytes(), carry),
            Write::Evidence(accusation) => {
                self.put(Table::Evidence, &schema::evidence_key(&accusation.evidence), accusation)
            }
            Write::Slot(record) => self.put(Table::Slots, &record.end.slot().0.to_be_bytes(), record),
        }
        Ok(())
    }

    fn add_record(&mut self, epoch: Epoch, record: &Record) {
        let (slot, state) = match record {
            Record::Progress(progress) => (progress.ticket.slot(), SlotState::Open(progress.clone())),
            Record::Decision(decision) => (decision.position.slot, SlotState::Decided(decision.clone())),
            Record::Checkpoint(certified) => {
                if certified.checkpoint.handover.is_some() {
                    self.put(Table::Epochs, &epoch.0.to_be_bytes(), certified);
                }
                return self.put(Table::Meta, CHECKPOINT_KEY, certified);
            }
        };
        self.put(Table::Consensus, &schema::slot_key(epoch, slot), &state);
    }

    fn put(&mut self, table: Table, key: &[u8], value: &impl Serialize) {
        self.scratch.clear();
        encode_into(&mut self.scratch, value);
        self.batch.put_cf(self.store.table(table), key, &self.scratch);
    }
}
