//! Snapshots between peers: one machine serves them, and another fetches one when this node is too far behind.

mod fetcher;
mod server;
mod staging;

pub use fetcher::SnapshotFetcher;
pub use server::SnapshotServer;
pub use staging::{Folder, Staging, StagingTask};
