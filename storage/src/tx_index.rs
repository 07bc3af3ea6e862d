//! The index from a transaction's id to each place at which it has committed.
//!
//! A key is the id and then the log index, so that a later commit overwrites no earlier one and needs no read. The
//! first release used the id alone, and its rows are read too.

use rocksdb::{Direction, IteratorMode};
use sheaf_ledger::Placement;
use sheaf_types::TxId;

use crate::schema::Table;
use crate::store::parse;
use crate::{Store, StoreError};

pub(crate) fn key(id: &TxId, index: u64) -> [u8; 40] {
    let mut key = [0; 40];
    key[..32].copy_from_slice(&id.0);
    key[32..].copy_from_slice(&index.to_be_bytes());
    key
}

impl Store {
    /// Returns the first commit of a transaction that is not pruned.
    pub fn find_transaction(&self, id: &TxId) -> Result<Option<Placement>, StoreError> {
        Ok(self.commits_of(id)?.first().copied())
    }

    /// Returns every commit of a transaction that is not pruned, oldest first. There is more than one only if it was
    /// sent again after the deduplication window.
    pub fn commits_of(&self, id: &TxId) -> Result<Vec<Placement>, StoreError> {
        let (mut commits, first_index) = (Vec::new(), self.first_index());
        for row in
            self.db.iterator_cf(self.table(Table::TxIndex), IteratorMode::From(&id.0, Direction::Forward))
        {
            let (key, value) = row.map_err(|error| self.reading(error))?;
            if !key.starts_with(&id.0) {
                break;
            }
            let (slot, index) = parse(Table::TxIndex, &value)?;
            commits.extend((index >= first_index).then_some(Placement { slot, index }));
        }
        commits.sort_by_key(|commit| commit.index);
        commits.dedup();
        Ok(commits)
    }
}
