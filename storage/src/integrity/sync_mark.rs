//! `db/SYNCED` holds the sequence number of the last write that was synced, which tells damage from a torn tail.
//!
//! It is overwritten after each sync, and is not synced with it. So a loss of power can leave it too low, which
//! refuses nothing, and never too high.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sheaf_types::{decode, encode};

use super::{Damage, files};
use crate::StoreError;

pub(super) const NAME: &str = "SYNCED";
const MAGIC: &[u8] = b"sheaf-synced";
const VERSION: u32 = 1;

/// What is known to be durable.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Synced {
    pub sequence: u64,
    pub manifest: ManifestStart,
}

/// The manifest as the node started. It then lists tables whose writes are in no log, so nothing else would show that
/// RocksDB had dropped a part of it as torn.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ManifestStart {
    pub number: u64,
    size: u64,
    checksum: [u8; 4],
}

impl ManifestStart {
    /// Syncs what it reads, as a compaction may have just added to the file.
    pub fn of(number: u64, path: &Path) -> io::Result<Self> {
        let bytes = fs::read(path)?;
        File::open(path)?.sync_data()?;
        Ok(Self { number, size: bytes.len() as u64, checksum: files::checksum(&bytes) })
    }

    pub fn expect_in(&self, path: &Path) -> Result<(), StoreError> {
        files::expect_size(path, self.size)?;
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(self.size).read_to_end(&mut bytes))
            .map_err(files::unreadable(path))?;
        match files::checksum(&bytes) == self.checksum {
            true => Ok(()),
            false => Err(Damage::new(path.to_owned(), "is altered").into()),
        }
    }
}

pub(super) struct SyncMark {
    file: File,
    synced: Synced,
}

impl SyncMark {
    /// Returns `None` if there is no usable mark, as in a database that an earlier release wrote.
    pub fn read(dir: &Path) -> Result<Option<Synced>, StoreError> {
        let path = dir.join(NAME);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            read => read.map_err(files::unreadable(&path))?,
        };
        let stored = bytes.strip_prefix(MAGIC).and_then(|rest| decode::<(u32, Synced, [u8; 4])>(rest).ok());
        let synced = stored.map(|(_, synced, _)| synced).filter(|synced| to_bytes(synced) == bytes);
        if synced.is_none() {
            tracing::warn!("{} is damaged, so the database is checked without it", path.display());
        }
        Ok(synced)
    }

    /// Replaces any earlier mark.
    pub fn create(dir: &Path, synced: Synced) -> io::Result<Self> {
        let draft = dir.join(NAME).with_extension("new");
        let mut mark = Self { file: File::create(&draft)?, synced };
        mark.advance(synced.sequence)?;
        mark.file.sync_data()?;
        fs::rename(draft, dir.join(NAME)).map(|()| mark)
    }

    /// The mark fits in a sector, so it is never half written.
    pub fn advance(&mut self, sequence: u64) -> io::Result<()> {
        self.synced.sequence = sequence;
        self.file.write_all_at(&to_bytes(&self.synced), 0)
    }

    pub fn file(&self) -> &File {
        &self.file
    }
}

fn to_bytes(synced: &Synced) -> Vec<u8> {
    let mut bytes = [MAGIC, &encode(&(VERSION, synced))].concat();
    bytes.extend(files::checksum(&bytes));
    bytes
}
