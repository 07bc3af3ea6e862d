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
mod handle;
mod head;
mod instance_manager;
mod membership;
mod mempool;
mod metrics;
mod network;
mod proposer;
mod pruner;
mod replay;
mod restore;
mod router;
mod shred_validator;
mod storage;
mod sync;
mod threads;
mod verdicts;
mod vetter;
mod waiters;
mod wiring;

pub use engine::{Ending, Engine, Parts, Traffic};
pub use handle::Handle;
pub use head::Head;
pub use membership::{Membership, frame_limits};
pub use metrics::decision_path;
pub use network::{Eavesdropper, Outbound, Tap};
pub use restore::{Restoration, Staging};
pub use verdicts::Verdict;
pub use vetter::{Occasion, Vetting};
pub use waiters::{Outcome, Waiting};
