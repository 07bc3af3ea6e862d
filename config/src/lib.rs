//! A node's home directory: `node.toml`, `genesis.json` and the key files.
//!
//! Start from [`Home`]. Every error names the file, and says what to do where that is not plain.

mod app;
mod encryption;
mod error;
mod files;
mod genesis;
mod guardian_config;
mod guardian_dir;
mod guardian_settings;
mod home;
mod home_keys;
mod keyring;
mod keys;
mod node_config;
mod node_toml;
mod overrides;
mod safety_file;
mod safety_layout;
mod secret;
mod settings;
mod values;

pub use app::{AbciAddress, AppKind};
pub use error::{ConfigError, SettingError};
pub use genesis::{build_genesis, read_genesis, read_validator, write_genesis};
pub use guardian_config::{
    CustodyConfig, ExecutionKey, GuardianMode, LinkAddress, LinkConfig, StoreKind, VaultConfig,
};
pub use guardian_dir::GuardianDir;
pub use home::{Home, NewValidator};
pub use keyring::{KeyText, Keyring};
pub use keys::read_operator_key;
pub use node_config::{ApiConfig, LogFormat, MempoolConfig, NodeConfig, P2pConfig, SeedPeer};
pub use overrides::Override;
pub use safety_file::SafetyFile;
pub use secret::{Secret, SecretSource};
pub use sheaf_shred::Dissemination;
