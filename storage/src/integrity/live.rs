//! Checks that the files which an open database writes are still the ones that a restart would find.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rocksdb::DB;

use super::sync_mark::{self, ManifestStart, SyncMark, Synced};
use super::{Damage, files};
use crate::StoreError;

/// The end of a file is remembered this far back.
const ENDING_BYTES: u64 = 64;
/// A sync adds nothing to the log only if another thread's check has seen its write, and there are fewer threads.
const MAX_SYNCS_WITHOUT_GROWTH: u32 = 8;

pub(crate) struct LiveFiles {
    dir: PathBuf,
    /// Holding it open keeps its inode's number from being used again.
    directory: File,
    manifest: Mutex<GrowingFile>,
    head: Mutex<Head>,
}

/// What each synced write touches.
struct Head {
    wal: GrowingFile,
    syncs_without_growth: u32,
    /// This has the last known size of each earlier log, by its number.
    older_wals: BTreeMap<u64, u64>,
    mark: SyncMark,
}

impl LiveFiles {
    /// `db` must have just been opened, so that all it holds is durable.
    pub fn follow(db: &DB, dir: &Path) -> Result<Self, StoreError> {
        let manifest = GrowingFile::open(files::current_manifest(dir)?)?;
        let mark = ManifestStart::of(manifest.number, &manifest.path).and_then(|manifest| {
            SyncMark::create(dir, Synced { sequence: db.latest_sequence_number(), manifest })
        });
        let mark = mark.map_err(StoreError::writing_to(dir))?;
        let wal = GrowingFile::open(newest_wal(dir)?)?;
        Ok(Self {
            dir: dir.to_owned(),
            directory: File::open(dir).map_err(files::unreadable(dir))?,
            manifest: Mutex::new(manifest),
            head: Mutex::new(Head { wal, syncs_without_growth: 0, older_wals: BTreeMap::new(), mark }),
        })
    }

    /// Follows each synced write, before anyone is told of it. No unsynced write may be under way.
    pub fn confirm(&self, db: &DB) -> Result<(), StoreError> {
        let mut head = self.head.lock();
        let growth = head.wal.has_grown();
        head.syncs_without_growth =
            if matches!(growth, Ok(true)) { 0 } else { head.syncs_without_growth + 1 };
        if head.syncs_without_growth > 0 {
            expect_same(&self.dir, &self.directory)?;
            // A flush may delete a log between the listing and the opening.
            let open_newest = || newest_wal(&self.dir).and_then(GrowingFile::open);
            match open_newest().or_else(|_| open_newest()) {
                Ok(newest) if newest.number > head.wal.number => {
                    let closed = std::mem::replace(&mut head.wal, newest);
                    head.older_wals.insert(closed.number, closed.size);
                    head.syncs_without_growth = 0;
                }
                // A lack of descriptors says nothing about the files, and the next write looks again.
                Err(StoreError::Unreadable { .. }) => head.syncs_without_growth = 0,
                _ if growth? || head.syncs_without_growth <= MAX_SYNCS_WITHOUT_GROWTH => {}
                _ => {
                    return Err(
                        Damage::new(self.dir.join("*.log"), "lacks the log that is being written").into()
                    );
                }
            }
        }
        head.mark.advance(db.latest_sequence_number()).map_err(StoreError::writing_to(&self.dir))
    }

    /// Checks all but the write-ahead logs. A compaction can make it fail once, and not twice in the same way.
    pub fn check_tables(&self, db: &DB) -> Result<(), StoreError> {
        expect_same(&self.dir, &self.directory)?;
        expect_same(&self.dir.join(sync_mark::NAME), self.head.lock().mark.file())?;
        let (mut manifest, current) = (self.manifest.lock(), files::current_manifest(&self.dir)?);
        if current.0 < manifest.number {
            return Err(Damage::new(self.dir.join(files::CURRENT), "is an older copy").into());
        } else if current.0 > manifest.number {
            *manifest = GrowingFile::open(current)?;
        }
        manifest.has_grown()?;
        files::expect_tables(db, &self.dir)
    }

    /// Checks the logs that are needed and no longer written. [`LiveFiles::confirm`] checks the newest.
    pub fn check_older_wals(&self, db: &DB) -> Result<(), StoreError> {
        let (oldest, mut head) = (files::oldest_needed_wal(db)?, self.head.lock());
        head.older_wals.retain(|number, _| *number >= oldest);
        let older = head.older_wals.clone();
        drop(head);
        older
            .into_iter()
            .try_for_each(|(number, size)| files::expect_size(&files::wal_path(&self.dir, number), size))
    }
}

fn newest_wal(dir: &Path) -> Result<(u64, PathBuf), StoreError> {
    files::numbered(dir, files::WAL)?
        .pop_last()
        .ok_or_else(|| Damage::new(dir.join("*.log"), "is missing").into())
}

/// Returns the size of `file`, if `path` still leads to it.
fn expect_same(path: &Path, file: &File) -> Result<u64, StoreError> {
    let unreadable = files::unreadable(path);
    let (named, held) = (fs::metadata(path).map_err(&unreadable)?, file.metadata().map_err(&unreadable)?);
    match (named.dev(), named.ino()) == (held.dev(), held.ino()) {
        true => Ok(held.len()),
        false => Err(Damage::new(path.to_owned(), "has been replaced").into()),
    }
}

/// A file that RocksDB only appends to.
struct GrowingFile {
    number: u64,
    path: PathBuf,
    file: File,
    size: u64,
    /// RocksDB writes on at its old offset in a file that was cut short, so the size alone does not show that.
    ending: Vec<u8>,
}

impl GrowingFile {
    fn open((number, path): (u64, PathBuf)) -> Result<Self, StoreError> {
        let file = File::open(&path).map_err(files::unreadable(&path))?;
        let mut growing = Self { number, path, file, size: 0, ending: Vec::new() };
        growing.has_grown().map(|_| growing)
    }

    /// Fails if anything else has happened to it since the last call.
    fn has_grown(&mut self) -> Result<bool, StoreError> {
        let size = expect_same(&self.path, &self.file)?;
        if size < self.size || self.ending_at(self.size)? != self.ending {
            return Err(Damage::new(self.path.clone(), "has been cut short or overwritten").into());
        }
        self.ending = self.ending_at(size)?;
        Ok(std::mem::replace(&mut self.size, size) < size)
    }

    fn ending_at(&self, size: u64) -> Result<Vec<u8>, StoreError> {
        let mut ending = vec![0; size.min(ENDING_BYTES) as usize];
        let start = size - ending.len() as u64;
        self.file.read_exact_at(&mut ending, start).map_err(files::unreadable(&self.path)).map(|()| ending)
    }
}
