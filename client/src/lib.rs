//! An async client for a Sheaf node's HTTP API. It needs a Tokio runtime.
//!
//! ```no_run
//! # async fn example() -> Result<(), sheaf_client::Error> {
//! use std::time::Duration;
//!
//! let node = sheaf_client::Client::new("http://127.0.0.1:7100")?;
//! let committed = node.submit_and_wait("colour=green", Duration::from_secs(30)).await?;
//! assert_eq!(node.kv("colour").await?.as_deref(), Some(&b"green"[..]));
//!
//! let mut entries = node.stream(committed.index);
//! loop {
//!     let entry = entries.next().await?;
//!     println!("{} {}", entry.index, entry.hash);
//! }
//! # }
//! ```
//!
//! The client speaks plain HTTP, straight to the node: it ignores `HTTP_PROXY` and its relatives.

#![warn(missing_docs)]

mod batch;
mod client;
mod error;
mod hash;
mod responses;
mod stream;
mod transport;

#[cfg(test)]
mod tests;

pub use batch::Batch;
pub use client::Client;
pub use error::{ApiError, Error, ErrorCode};
pub use hash::{ParseHashError, TxHash};
pub use responses::{Committed, Entry, Evidence, Position, Slot, SlotEntry, Status};
pub use stream::LogStream;
