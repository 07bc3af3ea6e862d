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
//! A [`Client`] believes its node. A [`LightClient`] believes only a [`Waypoint`], and checks the rest.
//! [`Nodes`] retries and fails over, and its [`Witnesses`] keep any one validator from censoring.
//!
//! The client speaks HTTP or HTTPS, straight to the node: it ignores `HTTP_PROXY` and its relatives. For a node that
//! is exposed, see [`Client::with_token`] and [`Client::with_ca_certificates`].

#![warn(missing_docs)]

mod address;
mod base64_bytes;
mod batch;
mod client;
mod epochs;
mod error;
mod hash;
mod light;
mod nodes;
mod proof;
mod responses;
mod stream;
mod tls;
mod transport;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod wire;
#[cfg(not(feature = "server"))]
mod wire;
mod witnesses;

#[cfg(test)]
mod tests;

pub use batch::Batch;
pub use client::Client;
pub use epochs::{Charters, EpochInfo, Scheduled, ValidatorSet, ValidatorStatus};
pub use error::{ApiError, Error, ErrorCode};
pub use hash::{ParseHashError, TxHash};
pub use light::LightClient;
pub use nodes::Nodes;
pub use proof::{Proof, ProofError, TxProof, Verified};
pub use responses::{
    Committed, Deferral, Entry, Event, EventAttribute, Evidence, Position, Problem, Slot, SlotEntry,
    SnapshotProgress, Status, TxResult,
};
pub use sheaf_types::{
    CertifiedCheckpoint, Change, Charter, EpochProof, Order, Parameters, SystemTransaction, Validator,
    Waypoint,
};
pub use stream::LogStream;
pub use witnesses::Witnesses;
