//! Snapshots: all that a node needs to start at an epoch's opening, checked against the checkpoint that opened it.
//!
//! Every node writes the same bytes for an epoch: the version; the carry and the accumulator where the
//! deduplication window begins; the window's ids; and the application's state.

mod file;
mod rewrite;

use std::io::{self, BufReader, BufWriter, ErrorKind, Read, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sheaf_ledger::{AppError, Carry, History, Snapshots};
use sheaf_types::{Accumulator, AppHash, Checkpoint, Epoch, Subtree, TreeHash, TxId, decode, encode};

use crate::{Store, StoreError};
pub use file::{SnapshotFile, export_file};
pub use rewrite::{PendingRewrite, import, roll_back};

const VERSION: u32 = 1;
/// Room for a window in which each id has a slot to itself.
const MAX_RECORD_BYTES: u32 = 128 << 20;
const IDS_AT_ONCE: u64 = 4096;

#[derive(Debug, thiserror::Error)]
pub enum SnapshotError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Io(io::Error),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("the application failed: {0}")]
    App(AppError),
}

impl SnapshotError {
    /// Whether the snapshot is at fault, and not this machine.
    pub fn is_invalid(&self) -> bool {
        matches!(self, Self::Invalid(_))
    }
}

impl From<io::Error> for SnapshotError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::UnexpectedEof => invalid("it is cut short"),
            ErrorKind::InvalidData => invalid(error.to_string()),
            _ => Self::Io(error),
        }
    }
}

fn invalid(why: impl Into<String>) -> SnapshotError {
    SnapshotError::Invalid(why.into())
}

/// Writes the snapshot of `epoch`'s opening, while the node runs. `false` if this node does not have it.
pub fn export(
    store: &Store,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    match write_body(store, app, epoch, out) {
        Err(SnapshotError::Store(_)) if epoch < store.first_epoch() => Ok(false),
        outcome => outcome,
    }
}

fn write_body(
    store: &Store,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    let Some(opening) = store.opening(epoch)?.filter(|_| epoch >= store.first_epoch().max(Epoch(1))) else {
        return Ok(false);
    };
    let carry = store.carry(epoch)?;
    let edge = {
        let _pinned = store.pin(opening.tree.size)?;
        Accumulator::at(carry.window_start, |subtree| store.subtree(subtree))?
    };
    out.write_all(&VERSION.to_le_bytes())?;
    write_record(out, &(&carry, &edge))?;
    for first in (carry.window_start..opening.tree.size).step_by(IDS_AT_ONCE as usize) {
        let ids = store.ids(first..opening.tree.size.min(first + IDS_AT_ONCE))?;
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

/// Checks that the snapshot which this node would make of `epoch` is sound. `false` if it would make none.
pub fn verify_own(store: &Store, app: &dyn Snapshots, epoch: Epoch) -> Result<bool, SnapshotError> {
    let Some(end) = store.epoch_end(epoch - 1)?.filter(|_| epoch > Epoch(0)) else { return Ok(false) };
    let (reader, writer) = io::pipe()?;
    std::thread::scope(|scope| {
        let checker = scope.spawn(move || {
            let mut body = BufReader::new(reader);
            let verdict = verify(&end.checkpoint, app, &mut body);
            io::copy(&mut body, &mut io::sink()).map_err(SnapshotError::from).and(verdict)
        });
        let exported = export(store, app, epoch, &mut BufWriter::new(writer));
        let verdict = checker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        if exported? { verdict.map(|()| true) } else { Ok(false) }
    })
}

/// Reads up to the application's state. `keep` gets each run of ids, with its first index and the subtrees that it
/// completes; nothing vouches for them until this returns.
fn read_window(
    end: &Checkpoint,
    body: &mut dyn Read,
    mut keep: impl FnMut(u64, Vec<TxId>, Vec<(Subtree, TreeHash)>) -> Result<(), StoreError>,
) -> Result<(Carry, Accumulator), SnapshotError> {
    check_version(body)?;
    let (carry, edge): (Carry, Accumulator) = read_record(body)?;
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

fn check_version(from: &mut dyn Read) -> Result<(), SnapshotError> {
    match u32::from_le_bytes(read_array(from)?) {
        VERSION => Ok(()),
        found => {
            Err(invalid(format!("it has format version {found}, and this build reads version {VERSION}")))
        }
    }
}

fn read_array<const SIZE: usize>(from: &mut dyn Read) -> io::Result<[u8; SIZE]> {
    let mut bytes = [0; SIZE];
    from.read_exact(&mut bytes).map(|()| bytes)
}

/// Writes a value after its length.
pub fn write_record(out: &mut dyn Write, value: &impl Serialize) -> io::Result<()> {
    let bytes = encode(value);
    out.write_all(&[&(bytes.len() as u32).to_le_bytes(), &bytes[..]].concat())
}

pub fn read_record<T: DeserializeOwned>(from: &mut dyn Read) -> io::Result<T> {
    let (length, mut bytes) = (u32::from_le_bytes(read_array(from)?), Vec::new());
    if length > MAX_RECORD_BYTES {
        return Err(io::Error::new(ErrorKind::InvalidData, "one of its records is too long"));
    }
    if from.take(length.into()).read_to_end(&mut bytes)? < length as usize {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    decode(&bytes).map_err(|error| io::Error::new(ErrorKind::InvalidData, format!("it has a {error}")))
}

// This is the name that the first release exported.
#[doc(hidden)]
#[deprecated = "use `PendingRewrite`"]
pub use PendingRewrite as Overhaul;
