//! Finds out when the files of a database no longer hold what was confirmed, and says which file is at fault.
//!
//! RocksDB takes any fault in its write-ahead log for a torn tail, and goes on writing to a file that has been
//! unlinked. docs/reference/storage.md, "Damage", lists what these checks add.

mod blob;
mod damage;
mod files;
mod inspect;
mod live;
mod lock;
mod scrub;
mod sync_mark;
mod wal;
mod watch;

pub use damage::Damage;
pub(crate) use damage::blame;
pub(crate) use inspect::{empty_logs, inspect};
pub(crate) use live::LiveFiles;
pub(crate) use lock::DirectoryLock;
pub(crate) use scrub::Scrub;
pub use watch::Watch;
