//! Keeps a second user out of a database, without writing to it.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::Path;

use rustix::fs::{FlockOperation, fcntl_lock};
use rustix::io::Errno;

use crate::StoreError;

/// It locks the directory itself, so it holds even if someone deletes RocksDB's `LOCK`.
pub(crate) struct DirectoryLock(File);

impl DirectoryLock {
    pub fn take(dir: &Path) -> Result<Self, StoreError> {
        let file = File::open(dir).map_err(super::files::unreadable(dir))?;
        // Where a file system cannot lock a directory, RocksDB's own lock must do.
        if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Err(StoreError::InUse(dir.to_owned()));
        }
        let lock = Self(file);
        // An earlier release holds only RocksDB's lock. This comes second, as closing that file would release the
        // lock if this very process held it.
        match File::open(dir.join("LOCK")).map(|file| fcntl_lock(file, FlockOperation::NonBlockingLockShared))
        {
            Ok(Err(Errno::AGAIN | Errno::ACCESS)) => Err(StoreError::InUse(dir.to_owned())),
            Err(cause) if cause.kind() != ErrorKind::NotFound => {
                Err(StoreError::Unreadable { path: dir.join("LOCK"), cause })
            }
            _ => Ok(lock),
        }
    }
}

impl Drop for DirectoryLock {
    /// Closing is not enough, as a child that is being spawned shares the descriptor for a moment.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}
