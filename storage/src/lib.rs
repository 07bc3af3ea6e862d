//! The node's RocksDB database: blocks, decisions, the log, checkpoints and the built-in application's state.

mod app_state;
mod blocks;
mod cache;
mod check;
mod database;
mod epochs;
mod error;
mod heights;
mod horizon;
mod integrity;
mod log;
mod outcomes;
mod payloads;
mod postings;
mod pruning;
mod replay;
mod schema;
pub mod snapshot;
mod store;
mod tuning;
mod tx_index;
mod write;

pub use app_state::{AppChanges, AppState};
pub use check::Checked;
pub use error::StoreError;
pub use heights::{ChainRow, Fate, HeightRows};
pub use integrity::{Damage, Watch};
pub use log::{LogEntry, LogPage};
pub use postings::{Postings, Term};
pub use sheaf_node_core::{Accusation, Write};
pub use snapshot::PendingRewrite;
pub use store::{Store, Usage};
pub use tx_index::Indexer;

// This is the name that the first release exported.
#[doc(hidden)]
#[deprecated = "use `PendingRewrite`"]
pub use PendingRewrite as Overhaul;
