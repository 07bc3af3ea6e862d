//! Snapshots of this database. Their format and its checks are in [`sheaf_node_core::snapshot`].

mod file;
mod rewrite;

use std::io::{self, BufReader, BufWriter, Read, Write};

use sheaf_ledger::Snapshots;
use sheaf_node_core::snapshot;
pub use sheaf_node_core::snapshot::{SnapshotError, read_record, verify, write_record};
use sheaf_types::{CertifiedCheckpoint, Epoch};

use crate::Store;
pub use file::{SnapshotFile, export_file};
pub use rewrite::{PendingRewrite, roll_back};

/// Does [`snapshot::export`] for a store.
pub fn export(
    store: &Store,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    snapshot::export(store, app, epoch, out)
}

/// Does [`snapshot::import`] for a store.
pub fn import(
    store: &Store,
    app: &dyn Snapshots,
    ends: &mut dyn Iterator<Item = io::Result<CertifiedCheckpoint>>,
    body: &mut dyn Read,
) -> Result<(), SnapshotError> {
    snapshot::import(store, app, ends, body)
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

// This is the name that the first release exported.
#[doc(hidden)]
#[deprecated = "use `PendingRewrite`"]
pub use PendingRewrite as Overhaul;
