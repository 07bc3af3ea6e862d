//! What executes the log.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::values::is_host_and_port;

const EXPECTED: &str = "expected `kv`, `none`, `abci:tcp://HOST:PORT`, `abci:unix://PATH` or `library`";

/// The `app` setting.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AppKind {
    /// The built-in key-value store executes the log.
    Kv,
    /// Nothing executes the log.
    None,
    /// An ABCI 2.0 socket application executes the log.
    Abci(AbciAddress),
    /// The application is compiled into a program that embeds the node.
    Library,
}

/// Where an ABCI application listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum AbciAddress {
    /// It listens on TCP, at `HOST:PORT`.
    Tcp(String),
    /// It listens on the Unix socket at this path.
    Unix(PathBuf),
}

impl AbciAddress {
    /// Returns the same address, with a relative path made to start at `folder`.
    pub fn within(&self, folder: &Path) -> Self {
        match self {
            Self::Tcp(_) => self.clone(),
            Self::Unix(path) => Self::Unix(folder.join(path)),
        }
    }
}

impl FromStr for AppKind {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "kv" => Ok(Self::Kv),
            "none" => Ok(Self::None),
            "library" => Ok(Self::Library),
            _ => text.strip_prefix("abci:").ok_or(EXPECTED)?.parse().map(Self::Abci),
        }
    }
}

impl FromStr for AbciAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host_and_port = text.strip_prefix("tcp://").unwrap_or(text).trim_end_matches('/');
        match text.strip_prefix("unix://") {
            Some(path) if !path.is_empty() => Ok(Self::Unix(path.into())),
            None if is_host_and_port(host_and_port) => Ok(Self::Tcp(host_and_port.into())),
            _ => Err(EXPECTED.into()),
        }
    }
}

impl fmt::Display for AppKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Kv => f.write_str("kv"),
            Self::None => f.write_str("none"),
            Self::Abci(address) => write!(f, "abci:{address}"),
            Self::Library => f.write_str("library"),
        }
    }
}

impl fmt::Display for AbciAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(host_and_port) => write!(f, "tcp://{host_and_port}"),
            Self::Unix(path) => write!(f, "unix://{}", path.display()),
        }
    }
}
