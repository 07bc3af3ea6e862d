//! A whole node, as state machines that start no thread, open no socket or file, and read no clock.
//!
//! ```text
//! client → mempool → Proposer ─┐                      ┌→ Executor → application, receipts
//!                              ├→ Writer → Consensus ─┤
//! peers ⇄ Router → ShredValidator, Synchronizer ─┘    └⇄ GuardianClient
//! ```
//!
//! Each [`Machine`] takes an input and the time, and returns [`Effect`]s. A *driver* delivers the inputs and
//! performs the effects: `sheaf-actors` with threads, QUIC and RocksDB, and `sheaf-sim` on a virtual clock.
//! [`Machines::recover`] builds all of them from a [`Database`].

mod checker;
mod clock;
mod consensus;
mod context;
mod database;
pub mod diagnosis;
mod evidence;
mod executor;
mod failover;
mod fair_queue;
mod intake;
mod machine;
mod mail;
mod mempool;
mod penalties;
mod proposer;
mod pruner;
mod published;
mod receipts;
mod recovery;
mod report;
mod restore;
mod router;
mod shred_validator;
mod signer;
pub mod snapshot;
mod sync;
mod throttle;
mod wait_list;
mod work;
mod writer;

pub use checker::{CheckTask, TxChecker};
pub use consensus::Consensus;
pub use context::{EpochContext, Identities};
pub use database::{Accusation, Database, DatabaseError, Read, Restorable, Write};
pub use executor::{Execution, Executor};
pub use failover::{Failover, Rivalry, Seat};
pub use machine::{Effect, Effects, Machine, NetworkCommand, Now};
pub use mail::{
    CallFailure, Channel, CheckerInput, ConsensusInput, Envelope, ExecutorInput, FetcherInput, Forwarder,
    Occasion, PeerFrame, Permit, ProposerInput, PrunerInput, QueryReply, RestoreFrame, RouterInput,
    ServerInput, ShredInput, Sign, SignerInput, SyncInput, WriterInput,
};
pub use mempool::{SharedMempool, Wake};
pub use proposer::{Proposer, Traffic};
pub use pruner::{PruneTask, Pruner};
pub use published::Published;
pub use receipts::{LoggedBlock, Outcome, Receipts, SystemReceipt};
pub use recovery::{Machines, NodeSettings, Resources, Resumed, recover_ledger, recover_replica};
pub use report::{GuardianStatus, Report};
pub use restore::{Folder, SnapshotFetcher, SnapshotServer, Staging, StagingTask};
pub use router::Router;
pub use shred_validator::ShredValidator;
pub use signer::GuardianClient;
pub use sync::Synchronizer;
pub use wait_list::{WaitId, WaitList};
pub use writer::Writer;
