//! Replacing a stopped node's state. It takes many writes, so a mark keeps the node from starting half way.

use rocksdb::WriteBatch;
use serde::{Deserialize, Serialize};
use sheaf_ledger::Snapshots;
use sheaf_node_core::Restorable;
use sheaf_types::{Accumulator, Epoch, Opening, encode};

use super::{SnapshotError, verify_own};
use crate::schema::{Annex, PENDING_REWRITE_KEY, Table};
use crate::{Store, StoreError, Write};

/// An import empties these tables.
const HISTORY: [Table; 9] = [
    Table::Blocks,
    Table::Headers,
    Table::Consensus,
    Table::Slots,
    Table::Log,
    Table::Tree,
    Table::Carries,
    Table::Outcomes,
    Table::Results,
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PendingRewrite {
    Import,
    Rollback(Epoch),
}

impl Store {
    /// Returns the rewrite that was cut short, if any. It must be repeated before the node starts.
    pub fn pending_rewrite(&self) -> Result<Option<PendingRewrite>, StoreError> {
        self.get(Table::Meta, PENDING_REWRITE_KEY)
    }

    #[doc(hidden)]
    #[deprecated = "use `pending_rewrite`"]
    pub fn unfinished_overhaul(&self) -> Result<Option<PendingRewrite>, StoreError> {
        self.pending_rewrite()
    }
}

impl Restorable for Store {
    fn begin_import(&self) -> Result<(), StoreError> {
        let mut batch = marking(PendingRewrite::Import);
        HISTORY.iter().for_each(|table| batch.delete_range_cf(self.table(*table), &[][..], Annex::END));
        self.write_synced(batch)?;
        self.payloads.remove_before(Epoch(u64::MAX))
    }

    fn is_importing(&self) -> Result<bool, StoreError> {
        Ok(self.pending_rewrite()? == Some(PendingRewrite::Import))
    }

    fn commit(&self, writes: &[Write]) -> Result<(), StoreError> {
        Store::commit(self, writes)
    }

    fn finish_import(&self, opening: &Opening, edge: &Accumulator) -> Result<(), StoreError> {
        self.restart_index(opening.tree.size, || self.move_horizon(opening, edge, unmarking()))?;
        for table in HISTORY.into_iter().chain([Table::TxIndex]) {
            self.db.compact_range_cf(self.table(table), None::<&[u8]>, None::<&[u8]>);
        }
        Ok(())
    }
}

/// Takes the application back to `epoch`'s opening, so that the node runs the log on it again when it starts.
/// Nothing changes unless the state there matches its checkpoint. `false` if the node does not have that epoch.
pub fn roll_back(store: &Store, app: &dyn Snapshots, epoch: Epoch) -> Result<bool, SnapshotError> {
    let Some(opening) = store.opening(epoch)?.filter(|_| epoch >= store.first_epoch()) else {
        return Ok(false);
    };
    if epoch > Epoch(0) && !verify_own(store, app, epoch)? {
        return Ok(false);
    }
    store.write_synced(marking(PendingRewrite::Rollback(epoch)))?;
    app.rewind(epoch.0, opening.slot.0).map_err(SnapshotError::App)?;
    Ok(store.write_synced(unmarking()).map(|()| true)?)
}

fn marking(rewrite: PendingRewrite) -> WriteBatch {
    let mut batch = WriteBatch::default();
    batch.put(PENDING_REWRITE_KEY, encode(&rewrite));
    batch
}

fn unmarking() -> WriteBatch {
    let mut batch = WriteBatch::default();
    batch.delete(PENDING_REWRITE_KEY);
    batch
}
