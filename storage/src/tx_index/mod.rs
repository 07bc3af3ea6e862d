//! The index from a transaction's id to each place at which it has committed.
//!
//! A commit writes nothing here. The [`Indexer`] reads the log behind it, and sorts each stretch into a *run*, whose
//! rows hold many entries each. The entries since the last run are searched in memory.
//! See "Finding a transaction" in docs/reference/storage.md.

mod catalog;
mod indexer;
mod run;
mod tail;

use std::collections::BTreeMap;

use parking_lot::{Mutex, RwLock};
use rocksdb::{Direction, IteratorMode};
use sheaf_ledger::{Placement, Segment};
use sheaf_types::TxId;

use self::catalog::Catalog;
pub use self::indexer::Indexer;
use self::run::Run;
use self::tail::Tail;
use crate::schema::Table;
use crate::store::parse;
use crate::{Store, StoreError};

#[derive(Default)]
pub(crate) struct TxIndex {
    /// A look-up holds this, so that no run is deleted under it.
    catalog: RwLock<Catalog>,
    tail: Mutex<Tail>,
    /// This has the next bucket to merge for each run that is being made. Whoever changes the catalog holds it.
    merges: Mutex<BTreeMap<Run, u32>>,
}

impl Store {
    /// Returns the first commit of a transaction that is not pruned.
    pub fn find_transaction(&self, id: &TxId) -> Result<Option<Placement>, StoreError> {
        Ok(self.commits_of(id)?.first().copied())
    }

    /// Returns every commit of a transaction that is not pruned, oldest first. There is more than one only if it was
    /// sent again after the deduplication window.
    pub fn commits_of(&self, id: &TxId) -> Result<Vec<Placement>, StoreError> {
        let mut commits = self.commits_in_single_rows(id)?;
        if self.indexes_transactions {
            for index in self.candidates(id)? {
                commits.extend(self.placement_if_there(id, index)?);
            }
        }
        let first_index = self.first_index();
        commits.retain(|commit| commit.index >= first_index);
        commits.sort_by_key(|commit| commit.index);
        commits.dedup();
        Ok(commits)
    }

    /// Returns the log indexes whose ids have the fingerprint of `id`.
    fn candidates(&self, id: &TxId) -> Result<Vec<u64>, StoreError> {
        let catalog = self.index.catalog.read();
        let fingerprint = catalog.fingerprint(id);
        let mut indexes = self.index.tail.lock().find(fingerprint, &catalog, self)?;
        for run in &catalog.runs {
            let row = run.read(run.bucket_of(fingerprint), self)?;
            let matching = run.entries(&row).filter(|entry| entry.fingerprint == fingerprint);
            indexes.extend(matching.map(|entry| entry.index));
        }
        Ok(indexes)
    }

    /// Two ids may share a fingerprint, so the log has the last word.
    fn placement_if_there(&self, id: &TxId, index: u64) -> Result<Option<Placement>, StoreError> {
        let segment = self.scan::<Segment>(Table::Log, &index.to_be_bytes(), Direction::Reverse).next();
        let holds_it =
            |segment: &Segment| segment.ids.get((index - segment.first_index) as usize) == Some(id);
        Ok(segment.transpose()?.filter(holds_it).map(|segment| Placement { slot: segment.slot, index }))
    }

    /// Earlier versions wrote a row for each commit, whose key begins with the id. Those stay until they are pruned.
    fn commits_in_single_rows(&self, id: &TxId) -> Result<Vec<Placement>, StoreError> {
        let mut commits = Vec::new();
        let mut options = rocksdb::ReadOptions::default();
        options.set_iterate_range(rocksdb::PrefixRange(id.0));
        for row in self.db.iterator_cf_opt(self.table(Table::TxIndex), options, IteratorMode::Start) {
            let (slot, index) = parse(Table::TxIndex, &row.map_err(|error| self.reading(error))?.1)?;
            commits.push(Placement { slot, index });
        }
        Ok(commits)
    }
}
