//! The guardian's settings. A relative path starts at the home.

use std::{fmt, path::PathBuf, str::FromStr, time::Duration};

use sheaf_keystore::SecretSource;
use sheaf_types::Ed25519Key;

use crate::{ConfigError, Home, values::is_host_and_port};

/// Where a node's guardian runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GuardianMode {
    /// The guardian runs in the node's process.
    Internal,
    /// The guardian runs as `sheaf guardian run`, here or on another host.
    Process,
    /// There is no guardian, and the node only observes.
    None,
}

/// How a node and a separate guardian reach each other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkConfig {
    /// The node dials this address, and the guardian listens on it.
    pub address: LinkAddress,
    /// Over TLS, the node accepts only the guardian with this link key.
    pub guardian_key: Option<Ed25519Key>,
    /// Over TLS, the guardian accepts only the nodes with these link keys.
    pub node_keys: Vec<Ed25519Key>,
    /// The node waits this long for a connection or an answer.
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LinkAddress {
    /// A Unix socket is written `unix:PATH`.
    Unix(PathBuf),
    /// A TCP address is written `HOST:PORT`, and both ends authenticate with TLS.
    Tls(String),
}

/// What the guardian keeps where, and what it demands.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CustodyConfig {
    pub store: StoreKind,
    pub passphrase_file: Option<PathBuf>,
    pub execution_key: ExecutionKey,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum StoreKind {
    #[default]
    File,
    Vault,
}

/// Whose signature the guardian demands on a checkpoint.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ExecutionKey {
    #[default]
    None,
    /// The key in the same home's `execution.json` must sign.
    Local,
    Pinned(Ed25519Key),
}

/// A HashiCorp Vault with a KV version 2 engine.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VaultConfig {
    pub url: Option<String>,
    pub namespace: Option<String>,
    pub mount: String,
    /// The secrets `keys` and `safety` are under this path.
    pub path: String,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Once a guardian has been silent this long, another can take its record over.
    pub lease: Duration,
}

impl Default for LinkConfig {
    fn default() -> Self {
        let address = LinkAddress::Unix("guardian.sock".into());
        Self { address, guardian_key: None, node_keys: Vec::new(), timeout: Duration::from_secs(5) }
    }
}

impl Default for VaultConfig {
    fn default() -> Self {
        Self {
            url: None,
            namespace: None,
            mount: "secret".into(),
            path: "sheaf/guardian".into(),
            token_file: None,
            ca_file: None,
            lease: Duration::from_secs(6),
        }
    }
}

impl CustodyConfig {
    pub fn passphrase(&self, home: &Home) -> SecretSource {
        SecretSource::passphrase(self.passphrase_file.as_ref().map(|path| home.path().join(path)))
    }
}

impl VaultConfig {
    pub fn token(&self, home: &Home) -> SecretSource {
        SecretSource::vault_token(self.token_file.as_ref().map(|path| home.path().join(path)))
    }
}

impl ExecutionKey {
    pub fn public_key(self, home: &Home) -> Result<Option<Ed25519Key>, ConfigError> {
        match self {
            Self::None => Ok(None),
            Self::Pinned(key) => Ok(Some(key)),
            Self::Local => match home.load_execution_key()? {
                Some(seed) => Ok(Some(Ed25519Key::from_seed(&seed))),
                None => Err(ConfigError::Missing {
                    path: home.execution_key_path(),
                    remedy: "set `custody.execution_key` to the executor's public key, or to \"none\"",
                }),
            },
        }
    }
}

impl FromStr for LinkAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_prefix("unix:").map(PathBuf::from) {
            Some(path) if path.file_name().is_some() => Ok(Self::Unix(path)),
            None if is_host_and_port(text) => Ok(Self::Tls(text.into())),
            _ => Err("expected \"unix:PATH\" or \"HOST:PORT\"".into()),
        }
    }
}

impl fmt::Display for LinkAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Tls(address) => f.write_str(address),
        }
    }
}
