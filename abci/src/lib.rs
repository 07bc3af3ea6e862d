//! Drives an ABCI 2.0 (CometBFT 0.38) socket application. Each slot is one block, and its number is the height.
//!
//! [`AbciApp`] owns the consensus connection, and is the node's application. The [`Gateway`] owns the other three.

mod app;
mod blocks;
mod connection;
mod consensus;
mod error;
mod framing;
mod gateway;
mod instance;
mod outcomes;
mod pending;
mod snapshots;
mod socket;
mod text;
mod validators;
mod waiting;

pub use app::AbciApp;
pub use blocks::{Origin, block_hash, block_time};
pub use error::Error;
pub use gateway::Gateway;
pub use outcomes::{app_hash, result_bytes, transaction_result};
pub use snapshots::AbciSnapshots;
pub use tendermint_proto::v0_38::abci as proto;
pub use validators::address_of;
pub use waiting::Waiting;

/// The release of CometBFT whose interface this is.
pub const COMETBFT_VERSION: &str = "0.38.0";
pub const BLOCK_PROTOCOL: u64 = 11;
pub const P2P_PROTOCOL: u64 = 8;
