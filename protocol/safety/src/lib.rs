//! The guardian: the only holder of a validator's signing keys.
//!
//! It trusts nothing that its node says. Even a compromised node cannot make it sign anything that could
//! fork the log, because it verifies every certificate itself and remembers what it has signed.

mod data;
mod guardian;
mod refusal;

pub use data::{LoadError, SafetyData};
pub use guardian::{Guardian, Held, SafetyStore, SignedBefore};
pub use refusal::Refusal;
