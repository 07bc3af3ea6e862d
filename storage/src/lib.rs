//! The node's RocksDB database: blocks, decisions, the log, checkpoints and the built-in application's state.

mod app_state;
mod cache;
mod epochs;
mod error;
mod log;
mod recovery;
mod schema;
mod store;
mod write;

pub use app_state::AppState;
pub use error::StoreError;
pub use log::{LogEntry, LogPage};
pub use store::Store;
pub use write::{Accusation, Write};
