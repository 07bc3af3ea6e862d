//! What an application outside the node answered. These bytes are the caller's to encode.

use rocksdb::WriteBatch;
use sheaf_types::{Digest, Slot, encode};

use crate::schema::{Annex, LAST_KEY, ORIGIN_KEY, Table};
use crate::{Postings, Store, StoreError};

impl Store {
    /// Returns once they are durable. Each result comes with its log index.
    pub fn keep_outcome(
        &self,
        slot: Slot,
        outcome: &[u8],
        results: impl Iterator<Item = (u64, Vec<u8>)>,
        postings: Postings,
    ) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        self.post(&mut batch, slot.0, postings);
        batch.put_cf(self.table(Table::Outcomes), slot.0.to_be_bytes(), outcome);
        for (index, result) in results {
            batch.put_cf(self.table(Table::Results), index.to_be_bytes(), result);
        }
        self.write_synced(batch)
    }

    /// So that the application may answer differently for the slots after `slot`.
    pub fn forget_outcomes_after(&self, slot: Slot) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        for (table, from) in
            [(Table::Outcomes, slot.0 + 1), (Table::Results, self.log_size_before(slot + 1)?)]
        {
            batch.delete_range_cf(self.table(table), &from.to_be_bytes()[..], LAST_KEY);
        }
        self.unpost_after(&mut batch, slot.0)?;
        self.write_synced(batch)
    }

    pub fn keep_params(&self, params: &[u8]) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        batch.put_cf(self.annex(), Annex::Params.key(0), params);
        self.write_synced(batch)
    }

    pub fn params(&self) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.row(Table::Outcomes, &Annex::Params.key(0))?.map(|row| row.to_vec()))
    }

    /// Returns the digest of the state that the application's chain started from, if that was recorded.
    pub fn origin(&self) -> Result<Option<Digest>, StoreError> {
        self.get(Table::Meta, ORIGIN_KEY)
    }

    pub fn keep_origin(&self, digest: Digest) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        batch.put(ORIGIN_KEY, encode(&digest));
        self.write_synced(batch)
    }

    pub fn outcome(&self, slot: Slot) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.row(Table::Outcomes, &slot.0.to_be_bytes())?.map(|row| row.to_vec()))
    }

    pub fn result(&self, index: u64) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.row(Table::Results, &index.to_be_bytes())?.map(|row| row.to_vec()))
    }
}
