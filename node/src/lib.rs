//! A Sheaf node, as a library: the engine, its HTTP API, and your [`Application`].
//!
//! [`run_with`] is the `main` of a node with an application compiled in. [`Node`] runs one on a thread, and
//! [`Cluster`] a whole network, for tests. `examples/bank.rs` shows an application on a cluster.

mod api;
mod apps;
#[doc(hidden)]
pub mod comet_genesis;
mod credentials;
mod drain;
mod embedded;
mod home_check;
mod maintenance;
mod monitor;
mod open;
mod ports;
mod progress;
mod run;
mod saved_mempool;
mod standby;
mod stop;

#[doc(hidden)]
pub use api::Access;
#[doc(hidden)]
pub use credentials::Credentials;
pub use embedded::{Cluster, Node};
#[doc(hidden)]
pub use maintenance::{RolledBack, StoppedNode};
#[doc(hidden)]
pub use ports::free_addresses;
pub use run::{Hooks, run, run_with, run_with_hooks};
pub use sheaf_client::Client;
pub use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
