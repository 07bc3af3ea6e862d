//! A deterministic simulator for the protocol's state machines.

mod forge;
mod keys;
mod properties;

pub use forge::Forge;
pub use keys::{Keyring, Signatures};
pub use properties::{BrokenProperty, PrefixProperties};
