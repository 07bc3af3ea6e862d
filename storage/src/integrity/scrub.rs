//! Reads every record and payload back, as a checksum is checked only by a read.

use rocksdb::ReadOptions;

use crate::schema::Table;
use crate::{Store, StoreError};

/// How far a pass over the database has got.
#[derive(Default)]
pub(crate) struct Scrub {
    tables_done: usize,
    next_key: Vec<u8>,
}

impl Scrub {
    /// Reads on while `goes_on`, and returns whether the pass is complete. It pins no file between two calls.
    pub fn advance(&mut self, store: &Store, goes_on: impl Fn() -> bool) -> Result<bool, StoreError> {
        while let Some(&table) = Table::ALL.get(self.tables_done) {
            let mut options = ReadOptions::default();
            options.fill_cache(false);
            let mut rows = store.db.raw_iterator_cf_opt(store.table(table), options);
            rows.seek(&self.next_key);
            while let Some((key, row)) = rows.item() {
                if matches!(table, Table::Blocks) {
                    store.check_block_row(key, row)?;
                }
                if !goes_on() {
                    self.next_key = [key, &[0]].concat();
                    return Ok(false);
                }
                rows.next();
            }
            rows.status().map_err(|error| store.reading(error))?;
            (self.tables_done, self.next_key) = (self.tables_done + 1, Vec::new());
        }
        Ok(true)
    }
}
