//! Prefix consensus: from one vector each to a `low` and a `high`, with no timers.

mod ballot_box;
mod instance;
mod standalone;
#[cfg(test)]
mod tests;

pub(crate) use instance::{Advance, Instance, Patience};
pub use standalone::{InputTooLong, PrefixConsensus, PrefixMessage, PrefixOutput};
