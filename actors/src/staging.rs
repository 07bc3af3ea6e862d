//! The staging folder on a real file system.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sheaf_ledger::Snapshots;
use sheaf_node_core::Folder;
use sheaf_storage::Store;
use sheaf_types::{CachedVerifier, Epoch};

/// The folder in which a snapshot gathers, so that its download outlives a restart.
#[derive(Clone)]
pub struct Staging(PathBuf);

impl Staging {
    pub fn new(folder: PathBuf) -> Self {
        Self(folder)
    }

    /// Says whether a verified snapshot waits to be imported.
    pub fn is_waiting(&self) -> bool {
        self.files().is_waiting()
    }

    /// Replaces the database's history with a verified snapshot, if one is waiting, and returns the epoch that it
    /// opens. The node must be stopped.
    pub fn import(&self, store: &Store, app: &dyn Snapshots) -> anyhow::Result<Option<Epoch>> {
        if let Some(fault) = self.files().discard_if_damaged(store, app, &CachedVerifier::default())? {
            tracing::warn!(
                "the snapshot in {self} is damaged and has been removed, to be fetched again: {fault:#}"
            );
        }
        self.files().import(store, app)
    }

    pub(crate) fn files(&self) -> sheaf_node_core::Staging {
        sheaf_node_core::Staging(Arc::new(self.clone()))
    }

    pub(crate) fn parent(&self) -> &Path {
        self.0.parent().unwrap_or(&self.0)
    }

    fn writable(&self, name: &str) -> io::Result<File> {
        fs::create_dir_all(&self.0)?;
        File::options().create(true).truncate(false).write(true).open(self.0.join(name))
    }
}

impl fmt::Display for Staging {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(f)
    }
}

impl Folder for Staging {
    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead>> {
        Ok(Box::new(BufReader::new(File::open(self.0.join(name))?)))
    }

    fn size(&self, name: &str) -> io::Result<Option<u64>> {
        unless_absent(fs::metadata(self.0.join(name)).map(|metadata| metadata.len()))
    }

    fn write_at(&self, name: &str, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.writable(name)?.write_all_at(bytes, offset)
    }

    fn set_size(&self, name: &str, size: u64) -> io::Result<()> {
        self.writable(name)?.set_len(size)
    }

    fn sync(&self, name: &str) -> io::Result<()> {
        [name, ".", ".."].into_iter().try_for_each(|name| File::open(self.0.join(name))?.sync_all())
    }

    fn remove_all(&self, first: &str) -> io::Result<()> {
        unless_absent(fs::remove_file(self.0.join(first)))?;
        unless_absent(fs::remove_dir_all(&self.0)).map(drop)
    }
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}
