//! The rules that turn Sheaf's log into a CometBFT chain (docs/reference/heights.md). Nothing here does I/O.
//!
//! A [`CometGenesis`] founds a [`Chain`], which gathers slots and cuts a [`Block`] from them at each interval. A
//! node's [`CheckedSet`] keeps its own lane within a block's limits, and an [`EventQuery`] picks out what happened.

pub mod arguments;
mod attendance;
mod backlog;
mod block;
mod chain;
mod checked;
mod gas;
mod genesis;
mod merkle;
mod offences;
mod params;
mod query;
mod settings;
mod timestamp;
mod validator_set;

pub use backlog::Queued;
pub use block::{Block, BlockId, Header, Misbehavior, Vote, data_hash, results_hash};
pub use chain::{Answer, Chain, Cut, Lane, SlotFacts};
pub use checked::{CheckedSet, Oversized};
pub use gas::sdk_gas_limit;
pub use genesis::{CometGenesis, GenesisError};
pub use offences::{Accusation, Epochs, Suspect};
pub use params::{Limits, Params};
pub use query::{EventQuery, QueryError};
pub use settings::{Cadence, initial_height};
pub use timestamp::{format_time, proto_time};
pub use validator_set::{Member, ValidatorSet, address_of};

/// Every header carries this version of CometBFT's block format.
pub const BLOCK_PROTOCOL: u64 = 11;

/// A SHA-256 hash, as CometBFT's structures hold them.
pub type Hash = [u8; 32];

/// The application has answered with something that CometBFT would refuse too.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadAnswer(pub String);
