//! The running node: each state machine of `sheaf-node-core` in an actix actor, on a thread of its own.
//!
//! Nothing is decided here. Every actor has one shape: an input comes from its mailbox, its machine returns
//! effects, and the dispatcher, which owns all the addresses, performs them.
//!
//! Actix does not bound a mailbox, so each sender is bounded: peers by their [`sheaf_net::Permit`]s, blocks by the
//! storage backlog, and the replica by its own pipeline.

mod actor;
mod backlog;
mod dispatcher;
mod engine;
mod gate;
mod handle;
mod head;
mod metrics;
mod parts;
mod profile;
mod reporter;
mod staging;
mod tap;
mod tasks;
mod threads;
mod transport;
mod vitals;
mod waiters;

pub use engine::{Ending, Engine};
pub use handle::Handle;
pub use head::Head;
pub use metrics::decision_path;
pub use parts::{CheckTx, Membership, Parts, Restoration, WallClock, system_clock};
pub use profile::Profile;
pub use sheaf_node_core::{Occasion, Outcome, SystemReceipt, Traffic};
pub use staging::Staging;
pub use tap::{Eavesdropper, Outbound, Tap};
pub use transport::frame_limits;
pub use vitals::ValidatorView;
pub use waiters::Waiting;

// These are the names that the first release exported.
#[doc(hidden)]
#[deprecated = "use `CheckTx`"]
pub use CheckTx as Vetting;
#[doc(hidden)]
#[deprecated = "use `SystemReceipt`"]
pub use SystemReceipt as Verdict;
