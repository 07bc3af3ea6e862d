//! Runs the rules of `sheaf-safety` over a store, in a node's process or in one of their own.
//!
//! A node calls [`open_link`], and a separate guardian [`run`]. The rest is for operators' commands.

mod custody;
mod error;
mod http;
mod link;
#[doc(hidden)]
pub mod logging;
mod provision;
mod recover;
mod remote;
mod run;
mod server;
mod service;
mod store;
mod vault;
mod wire;

pub use custody::{LinkKeys, add_keys, check, move_to_vault, read_state, set_passphrase, split};
pub use error::{Error, LinkError};
pub use link::{Answers, GuardianLink, open_link};
pub use provision::provision;
pub use recover::{NewestEpoch, recover, recover_from_nodes};
pub use run::run;
pub use server::Server;

// This is the name that the first release exported.
#[doc(hidden)]
#[deprecated = "use `GuardianLink`"]
pub use GuardianLink as Link;
