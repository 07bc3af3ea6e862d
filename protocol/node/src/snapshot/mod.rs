//! Snapshots: all that a node needs to start at an epoch's opening, checked against the checkpoint that opened it.
//!
//! Every node writes the same bytes for an epoch: the version; the carry and the accumulator where the
//! deduplication window begins; the window's ids; and the application's state.

mod chunks;
mod encoding;
mod import;
mod preamble;

use std::io::{Read, Write};

use sheaf_ledger::{Carry, Snapshots};
use sheaf_types::{Accumulator, AppHash, Checkpoint, Epoch, Subtree, TreeHash, TxId};

use self::preamble::Preamble;
use crate::Database;
pub use chunks::{Body, chunk_offset, manifest};
pub use encoding::{SnapshotError, VERSION, check_version, invalid, read_array, read_record, write_record};
pub use import::import;

const IDS_AT_ONCE: u64 = 4096;

/// Writes the snapshot of `epoch`'s opening, while the node runs. Returns `false` if this node does not have it.
pub fn export(
    database: &impl Database,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    match write_body(database, app, epoch, out) {
        Err(SnapshotError::Store(_)) if epoch < database.first_epoch() => Ok(false),
        outcome => outcome,
    }
}

fn write_body(
    database: &impl Database,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    let Some(opening) = database.opening(epoch)?.filter(|_| epoch >= database.first_epoch().max(Epoch(1)))
    else {
        return Ok(false);
    };
    let carry = database.carry(epoch)?;
    let read_edge = || Accumulator::at(carry.window_start, |subtree| database.subtree(subtree));
    let Some(edge) = database.unless_pruned(opening.tree.size, read_edge)? else { return Ok(false) };
    out.write_all(&VERSION.to_le_bytes())?;
    let window_start = carry.window_start;
    write_record(out, &Preamble::new(carry, edge))?;
    for first in (window_start..opening.tree.size).step_by(IDS_AT_ONCE as usize) {
        let ids = database.ids(first..opening.tree.size.min(first + IDS_AT_ONCE))?;
        ids.iter().try_for_each(|id| out.write_all(&id.0))?;
    }
    app.export(epoch.0, out).map_err(SnapshotError::App)
}

/// Checks every byte of a snapshot against `end`, the checkpoint that opened its epoch.
pub fn verify(end: &Checkpoint, app: &dyn Snapshots, body: &mut dyn Read) -> Result<(), SnapshotError> {
    read_window(end, body, |_, _, _| Ok(()))?;
    let (found, certified) = (AppHash(app.hash(body)?), &end.app_hash);
    match found == *certified {
        true => Ok(()),
        false => {
            Err(invalid(format!("its application hash is `{found}`, and the certified one is `{certified}`")))
        }
    }
}

/// Reads up to the application's state. `keep` gets each run of ids, with its first index and the subtrees that it
/// completes; nothing vouches for them until this returns.
fn read_window(
    end: &Checkpoint,
    body: &mut dyn Read,
    mut keep: impl FnMut(u64, Vec<TxId>, Vec<(Subtree, TreeHash)>) -> Result<(), SnapshotError>,
) -> Result<(Carry, Accumulator), SnapshotError> {
    check_version(body)?;
    let (carry, edge) = read_record::<Preamble>(body)?.into_parts();
    if !end.handover.as_ref().is_some_and(|handover| carry.is_committed_by(handover)) {
        return Err(invalid("what it carries into the epoch does not match the checkpoint"));
    }
    if !edge.is_well_formed() || edge.size() != carry.window_start {
        return Err(invalid("its accumulator is malformed"));
    }
    let mut tree = edge.clone();
    while tree.size() < end.log_size {
        let (first, mut subtrees) = (tree.size(), Vec::new());
        let ids = (0..IDS_AT_ONCE.min(end.log_size - first)).map(|_| read_array(body).map(TxId));
        let ids: Vec<TxId> = ids.collect::<Result<_, _>>()?;
        for id in &ids {
            tree.push(id, |subtree, hash| {
                subtrees.extend((subtree.level >= sheaf_ledger::STORED_LEVEL).then_some((subtree, hash)));
            });
        }
        keep(first, ids, subtrees)?;
    }
    match tree.root() == end.accumulator_root {
        true => Ok((carry, edge)),
        false => Err(invalid("its transaction ids do not match the checkpoint")),
    }
}
