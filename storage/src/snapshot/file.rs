//! A snapshot in a file, with the checkpoints that lead to it from the genesis.

use std::fs::File;
use std::io::{BufReader, Seek, SeekFrom, Write};
use std::path::Path;

use sheaf_ledger::Snapshots;
use sheaf_node_core::Database;
use sheaf_node_core::snapshot::{
    SnapshotError, VERSION, check_version, invalid, read_array, read_record, write_record,
};
use sheaf_types::{CachedVerifier, CertifiedCheckpoint, Digest, Epoch, Opening};

use crate::Store;

const MAGIC: [u8; 14] = *b"sheaf-snapshot";

/// As [`super::export`].
pub fn export_file(
    store: &Store,
    app: &dyn Snapshots,
    epoch: Epoch,
    out: &mut dyn Write,
) -> Result<bool, SnapshotError> {
    if store.opening(epoch)?.is_none() {
        return Ok(false);
    }
    out.write_all(&MAGIC)?;
    out.write_all(&VERSION.to_le_bytes())?;
    write_record(out, &(store.genesis().hash(), epoch))?;
    for ended in (0..epoch.0).map(Epoch) {
        write_record(out, &store.expect_epoch_end(ended)?)?;
    }
    super::export(store, app, epoch, out)
}

/// A file that has been verified from the genesis to its last byte.
pub struct SnapshotFile {
    /// Each is at the start of its part.
    ends: BufReader<File>,
    body: BufReader<File>,
    pub opening: Opening,
}

impl SnapshotFile {
    /// `observe` may object to each epoch's opening.
    pub fn verify(
        path: &Path,
        store: &Store,
        app: &dyn Snapshots,
        mut observe: impl FnMut(&Opening) -> Result<(), String>,
    ) -> Result<Self, SnapshotError> {
        let (mut file, mut ends) = (BufReader::new(File::open(path)?), BufReader::new(File::open(path)?));
        if read_array(&mut file).ok() != Some(MAGIC) {
            return Err(invalid("it is not a snapshot"));
        }
        check_version(&mut file)?;
        let ((genesis, epoch), own): ((Digest, Epoch), _) = (read_record(&mut file)?, store.genesis());
        if genesis != own.hash() {
            return Err(invalid(format!("it is of the network with genesis {genesis}, not {}", own.hash())));
        }
        ends.seek(SeekFrom::Start(file.stream_position()?))?;
        let (verifier, mut last) = (CachedVerifier::default(), None);
        let mut committee = own.committee().map_err(|error| invalid(error.to_string()))?;
        observe(committee.opening()).map_err(invalid)?;
        while committee.epoch() < epoch {
            let end = last.insert(read_record::<CertifiedCheckpoint>(&mut file)?);
            committee = committee.next(end, &verifier).map_err(|error| invalid(error.to_string()))?;
            observe(committee.opening()).map_err(invalid)?;
            if store.opening(committee.epoch())?.is_some_and(|known| *known != *committee.opening()) {
                return Err(invalid(format!("it differs from this node in epoch {}", end.checkpoint.epoch)));
            }
        }
        let body = SeekFrom::Start(file.stream_position()?);
        super::verify(&last.ok_or_else(|| invalid("it has no checkpoint"))?.checkpoint, app, &mut file)?;
        file.seek(body)?;
        Ok(Self { ends, body: file, opening: committee.opening().clone() })
    }

    pub fn import(mut self, store: &Store, app: &dyn Snapshots) -> Result<(), SnapshotError> {
        let mut ends = (0..self.opening.state.epoch.0).map(|_| read_record(&mut self.ends));
        super::import(store, app, &mut ends, &mut self.body)
    }
}
