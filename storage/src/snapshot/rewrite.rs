//! Replacing a stopped node's state. It takes many writes, so a mark keeps the node from starting half way.

use std::io::{self, Read};
use std::sync::Arc;

use rocksdb::WriteBatch;
use serde::{Deserialize, Serialize};
use sheaf_consensus::Record;
use sheaf_ledger::{Segment, Snapshots};
use sheaf_types::{BlockRef, CertifiedCheckpoint, Epoch, ValidatorIndex, encode};

use super::{SnapshotError, invalid, read_window, verify_own};
use crate::schema::{LAST_KEY, PENDING_REWRITE_KEY, Table};
use crate::{Store, StoreError, Write};

const ENDS_AT_ONCE: usize = 256;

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

/// Replaces the node's history with a snapshot that has passed [`super::verify`]. `ends` are the verified
/// checkpoints that lead to it, from any epoch that the node has reached.
pub fn import(
    store: &Store,
    app: &dyn Snapshots,
    ends: &mut dyn Iterator<Item = io::Result<CertifiedCheckpoint>>,
    body: &mut dyn Read,
) -> Result<(), SnapshotError> {
    let mut batch = marking(PendingRewrite::Import);
    let history = [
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
    history.iter().for_each(|table| batch.delete_range_cf(store.table(*table), &[][..], LAST_KEY));
    store.write_synced(batch)?;
    store.payloads.remove_before(Epoch(u64::MAX)).map_err(StoreError::writing)?;

    let end = keep_ends(store, ends)?;
    let (end, opening) = (&end.checkpoint, store.expect_opening(end.checkpoint.epoch + 1)?);
    // These entries lie before the horizon, so their blocks are never asked for.
    let block = BlockRef { slot: end.slot, lane: ValidatorIndex(0), id: opening.hash };
    let (carry, edge) = read_window(end, body, |first_index, ids, subtrees| {
        let segment =
            Segment { first_index, epoch: end.epoch, slot: end.slot, block, ids, skipped: Vec::new() };
        store.commit(&[Write::Segment(Arc::new(segment)), Write::Subtrees(subtrees)])
    })?;
    store.commit(&[Write::Carry(opening.state.epoch, carry)])?;
    app.import(opening.state.epoch.0, end.slot.0, body).map_err(SnapshotError::App)?;
    store.move_horizon(&opening, &edge, unmarking())?;
    for table in history.into_iter().chain([Table::TxIndex]) {
        store.db.compact_range_cf(store.table(table), None::<&[u8]>, None::<&[u8]>);
    }
    Ok(())
}

/// Stores them, and returns the last.
fn keep_ends(
    store: &Store,
    ends: &mut dyn Iterator<Item = io::Result<CertifiedCheckpoint>>,
) -> Result<Arc<CertifiedCheckpoint>, SnapshotError> {
    let (mut last, mut writes) = (None::<Arc<CertifiedCheckpoint>>, Vec::new());
    for end in ends {
        let end = Arc::new(end?);
        let (epoch, opened_by) = (end.checkpoint.epoch, Some(end.checkpoint.opened_by));
        let before = match last.replace(end.clone()) {
            Some(before) => Some(before.checkpoint.hash()),
            None => store.opening(epoch)?.map(|opening| opening.hash),
        };
        if before != opened_by {
            return Err(invalid(format!("its checkpoint for epoch {epoch} does not follow this node's")));
        }
        writes.push(Write::Consensus(epoch, Record::Checkpoint(end)));
        if writes.len() == ENDS_AT_ONCE {
            store.commit(&std::mem::take(&mut writes))?;
        }
    }
    store.commit(&writes)?;
    last.ok_or_else(|| invalid("it has no checkpoint"))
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
