//! The files that only a guardian reads.

use std::fs::File;
use std::path::{Path, PathBuf};

use sheaf_files::key_file::{Ed25519File, read_seed};
use sheaf_files::{self as files, ConfigError};
use zeroize::Zeroizing;

use crate::{KeyText, SafetyFile};

/// A home's `guardian/`.
#[derive(Clone, Debug)]
pub struct GuardianDir {
    path: PathBuf,
}

impl GuardianDir {
    pub fn new(path: PathBuf) -> Self {
        Self { path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn keys_path(&self) -> PathBuf {
        self.path.join("keys.json")
    }

    fn link_key_path(&self) -> PathBuf {
        self.path.join("link.json")
    }

    /// Stores `keys` with a link key and an empty record. The keys must be new: the record says they signed nothing.
    pub fn create(&self, keys: &KeyText) -> Result<(), ConfigError> {
        files::create_dir(&self.path, 0o700)?;
        files::create(&self.keys_path(), keys.text.as_bytes(), files::SECRET)?;
        Ed25519File::generate()?.create(&self.link_key_path())?;
        SafetyFile::create(&self.path)
    }

    /// Reads the seed with which the guardian proves itself to nodes over TLS.
    pub fn load_link_key(&self) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
        read_seed(&self.link_key_path())
    }

    pub fn read_keys(&self) -> Result<KeyText, ConfigError> {
        let remedy =
            "if the guardian has a home of its own, use that one; else restore the file from a backup";
        let path = self.keys_path();
        Ok(KeyText { text: Zeroizing::new(files::read(&path, remedy)?), place: path.display().to_string() })
    }

    /// Replaces the keys, whether or not a guardian is running. Changes take turns, so none is lost.
    pub fn change_keys<E: From<ConfigError>>(
        &self,
        change: impl FnOnce(KeyText) -> Result<KeyText, E>,
    ) -> Result<(), E> {
        self.read_keys()?;
        let lock_path = self.path.join("keys.lock");
        let lock = File::create(&lock_path).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.map_err(ConfigError::io("lock", &lock_path))?;
        let changed = change(self.read_keys()?)?;
        Ok(files::replace(&self.keys_path(), changed.text.as_bytes(), files::SECRET)?)
    }

    /// Deletes the keys, once they have moved to another store.
    pub fn remove_keys(&self) -> Result<(), ConfigError> {
        files::remove(&self.keys_path())
    }
}
