//! A node's home directory: `node.toml`, `genesis.json` and the key files.
//!
//! Start from [`Home`]. Every error names the file, and says what to do where that is not plain.

mod error;
mod files;
mod genesis;
mod home;
mod keys;
mod node_config;
mod node_toml;
mod overrides;
mod safety_file;
mod settings;
mod values;

pub use error::{ConfigError, SettingError};
pub use genesis::{build_genesis, read_genesis, read_validator, write_genesis};
pub use home::{Home, NewValidator};
pub use node_config::{ApiConfig, AppKind, MempoolConfig, NodeConfig, P2pConfig};
pub use overrides::Override;
pub use safety_file::SafetyFile;
pub use sheaf_shred::Dissemination;
