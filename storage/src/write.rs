//! Group commit: any number of writes, one atomic batch, one sync.

use std::sync::Arc;

use rocksdb::WriteBatch;
use serde::Serialize;
use sheaf_consensus::Record;
use sheaf_ledger::{Segment, SlotRecord};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{Evidence, encode_into};

use crate::schema::{self, SlotState, Table};
use crate::{Store, StoreError};

pub enum Write {
    Block(Arc<ValidatedBlock>),
    Consensus(Record),
    Segment(Arc<Segment>),
    Slot(Arc<SlotRecord>),
    Evidence(Box<Evidence>),
}

impl Write {
    /// Roughly how much it adds to a batch.
    pub fn size(&self) -> usize {
        let bulk = match self {
            Self::Block(block) => block.block().sets.iter().map(|set| set.data.len()).sum(),
            Self::Segment(segment) => 33 * segment.ids.len(),
            Self::Consensus(_) | Self::Slot(_) | Self::Evidence(_) => 0,
        };
        bulk + 1024
    }
}

struct Batch<'a> {
    store: &'a Store,
    batch: WriteBatch,
    scratch: Vec<u8>,
}

impl Store {
    /// Returns once all of `writes` would survive a loss of power.
    pub fn commit(&self, writes: &[Write]) -> Result<(), StoreError> {
        let batch = WriteBatch::with_capacity_bytes(writes.iter().map(Write::size).sum());
        let mut batch = Batch { store: self, batch, scratch: Vec::new() };
        writes.iter().for_each(|write| batch.add(write));
        self.write_synced(batch.batch)?;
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
    fn add(&mut self, write: &Write) {
        match write {
            Write::Block(block) => {
                let header = block.header();
                self.put(Table::Blocks, &schema::block_key(&header.block), block.block());
                self.put(Table::Headers, &schema::header_key(&header.block), header);
            }
            Write::Consensus(record) => {
                let (slot, state) = match record {
                    Record::Progress(progress) => (progress.ticket.slot(), SlotState::Open(progress.clone())),
                    Record::Decision(decision) => {
                        (decision.position.slot, SlotState::Decided(decision.clone()))
                    }
                };
                self.put(Table::Consensus, &slot.0.to_be_bytes(), &state);
            }
            Write::Segment(segment) if segment.ids.is_empty() => {}
            Write::Segment(segment) => {
                self.put(Table::Log, &segment.first_index.to_be_bytes(), segment);
                if self.store.indexes_transactions {
                    for (index, id) in (segment.first_index..).zip(&segment.ids) {
                        self.put(Table::TxIndex, &id.0, &(segment.slot, index));
                    }
                }
            }
            Write::Evidence(evidence) => self.put(Table::Evidence, &schema::evidence_key(evidence), evidence),
            Write::Slot(record) => self.put(Table::Slots, &record.end.slot().0.to_be_bytes(), record),
        }
    }

    fn put(&mut self, table: Table, key: &[u8], value: &impl Serialize) {
        self.scratch.clear();
        encode_into(&mut self.scratch, value);
        self.batch.put_cf(self.store.table(table), key, &self.scratch);
    }
}
