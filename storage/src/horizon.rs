//! Where this node's history begins. A pruned database and one restored from a snapshot are alike.

use std::sync::atomic::Ordering;

use parking_lot::RwLockReadGuard;
use rocksdb::WriteBatch;
use serde::{Deserialize, Serialize};
use sheaf_types::{Accumulator, Epoch, Opening, Slot, encode};

use crate::schema::{self, HORIZON_KEY, Table};
use crate::{Store, StoreError};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Horizon {
    /// The oldest that is kept.
    pub epoch: Epoch,
    /// The slot before that epoch's first, and the log's size after it.
    pub slot: Slot,
    pub first_index: u64,
    /// Where its deduplication window began. From here to `first_index` the log has ids alone.
    pub first_id: u64,
}

impl Store {
    /// The oldest epoch whose slots and blocks are kept.
    pub fn first_epoch(&self) -> Epoch {
        self.horizon().epoch
    }

    /// The oldest log entry that is kept.
    pub fn first_index(&self) -> u64 {
        self.horizon().first_index
    }

    pub fn first_slot(&self) -> Slot {
        self.horizon().slot + 1
    }

    pub(crate) fn horizon(&self) -> Horizon {
        *self.horizon.lock()
    }

    /// Keeps the log from `index` on until the guard is dropped. A thread may hold only one.
    pub(crate) fn pin(&self, index: u64) -> Result<RwLockReadGuard<'_, ()>, StoreError> {
        let (guard, first_index) = (self.readers.read(), self.first_index());
        if index < first_index { Err(StoreError::Pruned { first_index }) } else { Ok(guard) }
    }

    pub(crate) fn load_horizon(&self) -> Result<(), StoreError> {
        let missing = || StoreError::Damaged("it does not say where its history begins".into());
        self.get(Table::Meta, HORIZON_KEY)?.ok_or_else(missing).map(|horizon| self.adopt(horizon))
    }

    /// Makes `opening` the start of history, atomically with `batch`. `edge` is the accumulator where its
    /// deduplication window begins, which stands in for all the entries before.
    pub(crate) fn move_horizon(
        &self,
        opening: &Opening,
        edge: &Accumulator,
        mut batch: WriteBatch,
    ) -> Result<(), StoreError> {
        let horizon = Horizon {
            epoch: opening.state.epoch,
            slot: opening.slot,
            first_index: opening.tree.size,
            first_id: edge.size(),
        };
        for (subtree, hash) in edge.peaks() {
            batch.put_cf(self.table(Table::Tree), schema::subtree_key(subtree), encode(&hash));
        }
        batch.put(HORIZON_KEY, encode(&horizon));
        let _readers = self.readers.write();
        // First, so that whoever finds a record gone finds the reason too.
        let before = std::mem::replace(&mut *self.horizon.lock(), horizon);
        let written = self.write_synced(batch);
        self.adopt(if written.is_ok() { horizon } else { before });
        written
    }

    fn adopt(&self, horizon: Horizon) {
        *self.horizon.lock() = horizon;
        self.indexed_from.store(horizon.first_index, Ordering::Relaxed);
    }
}
