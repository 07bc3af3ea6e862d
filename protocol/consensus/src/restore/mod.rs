//! Skips ahead to a recent epoch, when a node is too far behind to replay the ones between.
//!
//! The node first verifies the chain of epoch-ending checkpoints, then picks a snapshot from those that its
//! peers offer, and fetches it in chunks. A lying or stalling peer costs time only.

mod anchor;
mod download;
mod interface;
mod offers;
mod restorer;
mod snapshot_cache;
mod survey;
#[cfg(test)]
mod tests;

pub use anchor::Anchor;
pub use interface::{
    CHUNK_BYTES, Manifest, Offer, RestoreAction, RestoreEvent, RestoreMessage, RestoreProgress,
};
pub use restorer::{RestorePolicy, Restorer};
pub use snapshot_cache::SnapshotCache;
