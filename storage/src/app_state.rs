//! A key-value table for a built-in application.

use std::sync::Arc;

use rocksdb::WriteBatch;
use sheaf_types::encode;

use crate::schema::Table;
use crate::{Store, StoreError};

const LAST_APPLIED_KEY: &[u8] = b"app.last_applied";
const SUMMARY_KEY: &[u8] = b"app.summary";

pub struct AppState(Arc<Store>);

impl AppState {
    pub fn new(store: Arc<Store>) -> Self {
        Self(store)
    }

    pub fn last_applied(&self) -> Result<u64, StoreError> {
        Ok(self.0.get(Table::Meta, LAST_APPLIED_KEY)?.unwrap_or(0))
    }

    /// Whatever the application keeps about its state as a whole.
    pub fn summary(&self) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.0.db.get(SUMMARY_KEY)?)
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.0.db.get_cf(self.0.table(Table::App), key)?)
    }

    /// Atomic but not synced: the log is, and a lost slot is replayed from it.
    pub fn apply<'a>(
        &self,
        slot: u64,
        pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>,
        new_summary: Option<&[u8]>,
    ) -> Result<(), StoreError> {
        let (mut batch, table) = (WriteBatch::default(), self.0.table(Table::App));
        pairs.for_each(|(key, value)| batch.put_cf(table, key, value));
        new_summary.into_iter().for_each(|summary| batch.put(SUMMARY_KEY, summary));
        batch.put(LAST_APPLIED_KEY, encode(&slot));
        self.0.db.write(batch).map_err(StoreError::Write)
    }
}
