//! Reads and writes the files in a node's home, for the node's configuration and the guardian's keystore alike.
//!
//! Every read is bounded, every write is durable when it returns, and every error names its file.

mod error;
mod io;
pub mod key_file;

pub use error::{ConfigError, unknown_version};
pub use io::*;
