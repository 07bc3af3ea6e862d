//! The guardian: the only holder of a validator's signing keys.
//!
//! It trusts nothing that its node says. Even a compromised node cannot make it sign anything that could
//! fork the log, because it verifies every certificate itself and remembers what it has signed.

mod data;
mod double_sign;
mod epochs;
mod format;
mod guardian;
mod interface;
mod refusal;
mod signing;
mod state;

pub use data::{Recovery, SafetyData, SignedBlock, SignedCheckpoint, SlotRecord};
pub use double_sign::{Contradiction, DoubleSignDetector, ObservedSignature};
pub use format::LoadError;
pub use guardian::{Guardian, Held, SafetyStore};
pub use interface::{Request, Response};
pub use refusal::Refusal;
pub use state::{ConsensusState, Idle};

// These are the names that the first release exported.
#[doc(hidden)]
#[deprecated = "use `DoubleSignDetector`"]
pub use DoubleSignDetector as Sentinel;
#[doc(hidden)]
#[deprecated = "use `ObservedSignature`"]
pub use ObservedSignature as Sighting;
