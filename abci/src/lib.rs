//! Drives an ABCI 2.0 (CometBFT 0.38) socket application.
//!
//! On a network that was made from a CometBFT genesis the node's application is a [`ChainApp`], whose heights each
//! gather many slots. On any other it is an [`AbciApp`], and each slot is a height. Either owns the consensus
//! connection, and the [`Gateway`] owns the other three. [`Blocks`] reads what they have stored.

mod app;
mod blocks;
mod chain;
mod connection;
mod consensus;
mod error;
mod framing;
mod gateway;
mod history;
mod instance;
mod mempool;
mod outcomes;
mod pending;
mod snapshots;
mod socket;
mod text;
mod transfer;
mod validators;
mod waiting;

pub use app::AbciApp;
pub use blocks::{Origin, block_hash, block_time};
pub use chain::{ChainApp, ChainSnapshots};
pub use error::Error;
pub use gateway::Gateway;
pub use history::{Blocks, Outline, Place, SearchError, Subject, attributes};
pub use mempool::{Attachment, MempoolSettings, NodeMempool, Verdict};
pub use outcomes::{app_hash, result_bytes, transaction_result};
pub use sheaf_comet::{BLOCK_PROTOCOL, address_of};
pub use snapshots::AbciSnapshots;
pub use tendermint_proto::v0_38::abci as proto;
pub use waiting::Waiting;

/// The release of CometBFT whose interface this is.
pub const COMETBFT_VERSION: &str = "0.38.0";
pub const P2P_PROTOCOL: u64 = 8;
