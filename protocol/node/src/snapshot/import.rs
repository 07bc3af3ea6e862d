//! Replacing a stopped node's history. It takes many writes, so a mark keeps the node from starting half way.

use std::io::{self, Read};
use std::sync::Arc;

use sheaf_consensus::Record;
use sheaf_ledger::{Segment, Snapshots};
use sheaf_types::{BlockRef, CertifiedCheckpoint, ValidatorIndex};

use super::{SnapshotError, invalid, read_window};
use crate::{Restorable, Write};

const ENDS_AT_ONCE: usize = 256;

/// Replaces the node's history with a snapshot that has passed [`super::verify`]. `ends` are the verified
/// checkpoints that lead to it, from any epoch that the node has reached.
pub fn import(
    database: &impl Restorable,
    app: &dyn Snapshots,
    ends: &mut dyn Iterator<Item = io::Result<CertifiedCheckpoint>>,
    body: &mut dyn Read,
) -> Result<(), SnapshotError> {
    database.begin_import()?;
    let end = keep_ends(database, ends)?;
    let (end, opening) = (&end.checkpoint, database.expect_opening(end.checkpoint.epoch + 1)?);
    // These entries lie before the horizon, so their blocks are never asked for.
    let block = BlockRef { slot: end.slot, lane: ValidatorIndex(0), id: opening.hash };
    let (carry, edge) = read_window(end, body, |first_index, ids, subtrees| {
        let segment =
            Segment { first_index, epoch: end.epoch, slot: end.slot, block, ids, skipped: Vec::new() };
        Ok(database.commit(&[Write::Segment(Arc::new(segment)), Write::Subtrees(subtrees)])?)
    })?;
    database.commit(&[Write::Carry(opening.state.epoch, carry)])?;
    app.import(opening.state.epoch.0, end.slot.0, body).map_err(SnapshotError::App)?;
    Ok(database.finish_import(&opening, &edge)?)
}

/// Stores the checkpoints, and returns the last.
fn keep_ends(
    database: &impl Restorable,
    ends: &mut dyn Iterator<Item = io::Result<CertifiedCheckpoint>>,
) -> Result<Arc<CertifiedCheckpoint>, SnapshotError> {
    let (mut last, mut writes) = (None::<Arc<CertifiedCheckpoint>>, Vec::new());
    for end in ends {
        let end = Arc::new(end?);
        let (epoch, opened_by) = (end.checkpoint.epoch, Some(end.checkpoint.opened_by));
        let before = match last.replace(end.clone()) {
            Some(before) => Some(before.checkpoint.hash()),
            None => database.opening(epoch)?.map(|opening| opening.hash),
        };
        if before != opened_by {
            return Err(invalid(format!("its checkpoint for epoch {epoch} does not follow this node's")));
        }
        writes.push(Write::Consensus(epoch, Record::Checkpoint(end)));
        if writes.len() == ENDS_AT_ONCE {
            database.commit(&std::mem::take(&mut writes))?;
        }
    }
    database.commit(&writes)?;
    last.ok_or_else(|| invalid("it has no checkpoint"))
}
