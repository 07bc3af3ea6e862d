//! A node's home directory: `node.toml`, `genesis.json` and the key files.
//!
//! Start from [`Home`]. Every error names the file, and says what to do where that is not plain.

mod app;
mod comet_key;
mod error;
mod genesis;
mod guardian_config;
mod guardian_settings;
mod home;
mod home_keys;
mod node_config;
mod node_toml;
mod overrides;
mod settings;
mod values;

pub use app::{AbciAddress, AppKind};
pub use error::SettingError;
pub use genesis::{build_genesis, read_genesis, read_validator, write_genesis};
pub use guardian_config::{
    CustodyConfig, ExecutionKey, GuardianMode, LinkAddress, LinkConfig, StoreKind, VaultConfig,
};
pub use home::{Home, NewValidator};
pub use home_keys::read_operator_key;
pub use node_config::{ApiConfig, LogFormat, MempoolConfig, NodeConfig, P2pConfig, SeedPeer};
pub use overrides::Override;
pub use sheaf_files::ConfigError;
pub use sheaf_shred::Dissemination;

// These are the paths that the first release exported.
#[doc(hidden)]
#[deprecated = "import it from `sheaf_keystore`"]
pub use sheaf_keystore::{GuardianDir, KeyText, Keyring, SafetyFile, Secret, SecretSource};
