//! The running node: one actix actor on one thread for each job, each a thin shell round a state machine.
//!
//! ```text
//! client → Mempool → Proposer ─┐                          ┌→ Executor → application, subscribers
//!                              ├→ Storage → InstanceManager
//! peers ⇄ Network → ShredValidator, Sync ─┘               └⇄ Guardian
//! ```
//!
//! Actix does not bound a mailbox, so each sender is: peers by their [`sheaf_net::Permit`]s, blocks by the
//! storage backlog, and the replica by its own pipeline.

mod engine;
mod evidence;
mod executor;
mod guardian;
mod head;
mod instance_manager;
mod mempool;
mod metrics;
mod network;
mod proposer;
mod shred_validator;
mod storage;
mod sync;
mod threads;
mod waiters;
mod wiring;

pub use engine::{Engine, Handle, Parts, Traffic};
pub use head::Head;
pub use metrics::decision_path;
pub use network::{Observer, Outbound, Tap};
pub use waiters::{Outcome, Waiting};
