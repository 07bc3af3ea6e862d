//! The list of the index's runs, which is one row of the database.

use rocksdb::{Direction, WriteBatch};
use serde::{Deserialize, Serialize};
use sheaf_types::{Slot, TxId, encode};

use super::run::{MERGED_RUNS, Run, TOP_LEVEL};
use crate::schema::{INDEX_KEY, RUN_KEY_PREFIX, Table};
use crate::store::parse;
use crate::{Store, StoreError};

const VERSION: u32 = 1;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Catalog {
    /// This is random and never leaves the node, so that no client can grind ids into one bucket.
    salt: u128,
    /// These follow one another in the log, and their levels never rise.
    pub runs: Vec<Run>,
    /// The next run starts here.
    pub end_index: u64,
}

impl Catalog {
    pub fn fingerprint(&self, id: &TxId) -> u64 {
        let head = u128::from_le_bytes(std::array::from_fn(|place| id.0[place]));
        (head.wrapping_mul(self.salt | 1) >> u64::BITS) as u64
    }

    /// Returns the place of the oldest runs that are due to be merged, at the lowest level that has any.
    pub fn due_to_merge(&self) -> Option<usize> {
        let mut place = self.runs.len();
        let mut levels = self.runs.chunk_by(|a, b| a.level == b.level).rev();
        levels.find_map(|runs| {
            place -= runs.len();
            (runs.len() >= MERGED_RUNS && runs[0].level < TOP_LEVEL).then_some(place)
        })
    }
}

impl Store {
    /// Reads the catalog, or starts one. If an earlier version has indexed the log, that is not done again.
    pub(crate) fn load_index(&self) -> Result<(), StoreError> {
        let catalog = match self.row(Table::Meta, INDEX_KEY)? {
            Some(row) if row.starts_with(&encode(&VERSION)) => parse::<(u32, Catalog)>(Table::Meta, &row)?.1,
            Some(row) => {
                let found = row.first_chunk().map_or(0, |version| u32::from_le_bytes(*version));
                return Err(StoreError::UnknownVersion { found, supported: VERSION });
            }
            None => {
                let mut salt = [0; 16];
                getrandom::fill(&mut salt).map_err(|error| StoreError::Write(error.to_string().into()))?;
                let is_indexed =
                    self.scan::<(Slot, u64)>(Table::TxIndex, &[], Direction::Forward).next().is_some();
                let end_index = if is_indexed { self.log_size()? } else { self.first_index() };
                let catalog = Catalog { salt: u128::from_le_bytes(salt), runs: Vec::new(), end_index };
                if self.live.is_some() {
                    return self.replace_catalog(catalog, WriteBatch::default());
                }
                catalog
            }
        };
        if catalog.runs.iter().any(|run| run.level > TOP_LEVEL) {
            return Err(StoreError::Damaged("the index lists a run that cannot exist".into()));
        }
        *self.index.catalog.write() = catalog;
        Ok(())
    }

    /// Stores `catalog` atomically with `batch`, and lets look-ups use it.
    pub(super) fn replace_catalog(&self, catalog: Catalog, mut batch: WriteBatch) -> Result<(), StoreError> {
        batch.put(INDEX_KEY, encode(&(VERSION, &catalog)));
        let mut current = self.index.catalog.write();
        self.write_synced(batch).map(|()| *current = catalog)
    }

    /// Empties the index for a log that will begin at `first_index`, and keeps it so until `replace_log` is done.
    pub(crate) fn restart_index(
        &self,
        first_index: u64,
        replace_log: impl FnOnce() -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let (mut merges, mut batch) = (self.index.merges.lock(), WriteBatch::default());
        merges.clear();
        let beyond = Run { first_index: u64::MAX, level: 0 };
        batch.delete_range_cf(self.table(Table::TxIndex), RUN_KEY_PREFIX.to_vec(), beyond.key(0));
        let salt = self.index.catalog.read().salt;
        self.replace_catalog(Catalog { salt, runs: Vec::new(), end_index: first_index }, batch)?;
        replace_log()
    }
}
