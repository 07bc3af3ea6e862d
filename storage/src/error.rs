use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};

use sheaf_types::{Digest, Slot};

use crate::Damage;
use crate::integrity::blame;

pub(crate) const RESYNC: &str = "remove db/ (and never guardian/) to fetch the log from peers again, or, if no other \
                                 node has the log, put back an up-to-date copy of db/";

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("cannot open the database {}: {cause}; check that the disk has room and that the node may write there", path.display())]
    Open { path: PathBuf, cause: rocksdb::Error },
    #[error("the database {} is in use; stop the node first", .0.display())]
    InUse(PathBuf),
    #[error(
        "the database has format version {found}, and this build reads version {supported}; use the build that wrote it"
    )]
    UnknownVersion { found: u32, supported: u32 },
    #[error("the database belongs to the network with genesis {found}, not {expected}; check genesis.json")]
    WrongChain { found: Digest, expected: Digest },
    #[error(
        "cannot write to the database: {0}; free some disk space or fix the disk, then start the node again"
    )]
    Write(Box<dyn Error + Send + Sync>),
    #[error("cannot read the database's payloads/: {0}")]
    Payloads(io::Error),
    #[error("cannot read the database: {0}")]
    Read(#[from] rocksdb::Error),
    #[error("this node has pruned the log before index {first_index}; ask an archive node")]
    Pruned { first_index: u64 },
    #[error(
        "this node has yet to index {remaining} entries of its log; try again shortly, or ask another node"
    )]
    Indexing { remaining: u64 },
    #[error(
        "the application is at slot {applied}, and the log is pruned up to slot {oldest}; check `app` in \
         node.toml, or remove db/ to restore a snapshot"
    )]
    AppBehind { applied: Slot, oldest: Slot },
    #[error("the application is at slot {applied}, ahead of the log at slot {last}; reset its state")]
    AppAhead { applied: Slot, last: Slot },
    #[error("the database is damaged: {0}; {RESYNC}")]
    Damaged(String),
    #[error("{0}")]
    DamagedFile(Damage),
    #[error("cannot read {}: {cause}; check its permissions and the disk", path.display())]
    Unreadable { path: PathBuf, cause: io::Error },
}

impl From<Damage> for StoreError {
    fn from(damage: Damage) -> Self {
        Self::DamagedFile(damage)
    }
}

impl StoreError {
    pub(crate) fn writing(cause: impl Error + Send + Sync + 'static) -> Self {
        Self::Write(Box::new(cause))
    }

    /// Returns a function that adds the path to an I/O error, which has none of its own.
    pub(crate) fn writing_to(path: &Path) -> impl Fn(io::Error) -> Self {
        move |cause| Self::Write(format!("{}: {cause}", path.display()).into())
    }

    pub(crate) fn opening(path: &Path, cause: rocksdb::Error) -> Self {
        match blame(path, &cause) {
            Some(damage) => damage.into(),
            None if cause.as_ref().contains("lock") && cause.as_ref().contains("LOCK") => {
                Self::InUse(path.to_owned())
            }
            None => Self::Open { path: path.to_owned(), cause },
        }
    }
}
