//! The keys that a node itself holds. None of them can sign a block, a vote or a checkpoint.

use std::path::{Path, PathBuf};

use sheaf_files::key_file::{Ed25519File, read_seed};
use sheaf_files::{self as files, ConfigError};
use sheaf_types::Ed25519Key;
use zeroize::Zeroizing;

use crate::Home;

/// Reads the seed in an `operator.json`, wherever its owner keeps it.
pub fn read_operator_key(path: &Path) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
    read_seed(path)
}

impl Home {
    pub(crate) fn identity_path(&self) -> PathBuf {
        self.path().join("identity.json")
    }

    pub(crate) fn link_key_path(&self) -> PathBuf {
        self.path().join("link.json")
    }

    pub(crate) fn execution_key_path(&self) -> PathBuf {
        self.path().join("execution.json")
    }

    /// Reads the seed in `identity.json`.
    pub fn load_identity(&self) -> Result<[u8; 32], ConfigError> {
        Ok(*read_seed(&self.identity_path())?)
    }

    /// Reads the seeds of the keys that may authenticate this node's connections: `identity.json`, and then
    /// those staged for a rotation, oldest first. The node uses the one that the epoch names.
    pub fn load_identities(&self) -> Result<Vec<[u8; 32]>, ConfigError> {
        let staged = self.staged_identities()?.into_iter().map(|(_, path)| path);
        [self.identity_path()].into_iter().chain(staged).map(|path| Ok(*read_seed(&path)?)).collect()
    }

    /// Makes one more identity key, as `identity-N.json`. A running node finds it at the next epoch.
    pub fn stage_identity(&self) -> Result<Ed25519Key, ConfigError> {
        self.load_identity()?;
        let number = self.staged_identities()?.last().map_or(1, |(last, _)| u64::from(*last) + 1);
        let key = Ed25519File::generate()?;
        // The node may look at any moment, so the file appears whole; a link never replaces another key.
        let draft = self.path().join(format!("identity-{}.tmp", key.public_key()));
        let path = self.path().join(format!("identity-{number}.json"));
        key.create(&draft)?;
        let linked = std::fs::hard_link(&draft, &path).map_err(ConfigError::io("write", &path));
        files::remove(&draft).and(linked).map(|()| key.public_key())
    }

    fn staged_identities(&self) -> Result<Vec<(u32, PathBuf)>, ConfigError> {
        let (mut staged, unreadable) = (Vec::new(), ConfigError::io("read", self.path()));
        for entry in self.path().read_dir().map_err(&unreadable)? {
            let entry = entry.map_err(&unreadable)?;
            let number = |name: &str| name.strip_prefix("identity-")?.strip_suffix(".json")?.parse().ok();
            staged.extend(entry.file_name().to_str().and_then(number).map(|number| (number, entry.path())));
        }
        staged.sort();
        Ok(staged)
    }

    /// Reads the seed with which the executor signs its results, if the home has an `execution.json`.
    pub fn load_execution_key(&self) -> Result<Option<[u8; 32]>, ConfigError> {
        Ok(files::optional(read_seed(&self.execution_key_path()))?.map(|seed| *seed))
    }

    /// Reads the seed with which this node proves itself to a guardian over TLS.
    pub fn load_link_key(&self) -> Result<Zeroizing<[u8; 32]>, ConfigError> {
        read_seed(&self.link_key_path())
    }
}
