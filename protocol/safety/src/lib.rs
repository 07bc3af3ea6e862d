//! The guardian: the only holder of a validator's signing keys.
//!
//! It trusts nothing that its node says. Even a compromised node cannot make it sign anything that could
//! fork the log, because it verifies every certificate itself and remembers what it has signed.

mod data;
mod epochs;
mod format;
mod guardian;
mod interface;
mod refusal;
mod sentinel;
mod signing;
mod state;

pub use data::{Recovery, SafetyData, SignedBlock, SignedCheckpoint, SlotRecord};
pub use format::LoadError;
pub use guardian::{Guardian, Held, SafetyStore};
pub use interface::{Request, Response};
pub use refusal::Refusal;
pub use sentinel::{Contradiction, Sentinel, Sighting};
pub use state::{ConsensusState, Idle};
