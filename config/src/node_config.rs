use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    str::FromStr,
    time::Duration,
};

use sheaf_shred::Dissemination;
use sheaf_types::{Ed25519Key, Waypoint};

use crate::{AppKind, CustodyConfig, GuardianMode, LinkConfig, VaultConfig, values::is_host_and_port};

/// One node's settings, as in `node.toml`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeConfig {
    /// What executes the log.
    pub app: AppKind,
    /// The least severe messages that are logged.
    pub log_level: tracing::Level,
    /// How they are written.
    pub log_format: LogFormat,
    /// Under load, the time between slots that overlap.
    pub slot_interval: Duration,
    /// The time between slots when there are no transactions.
    pub idle_interval: Duration,
    /// How this node's blocks reach the others.
    pub dissemination: Dissemination,
    /// Whether transactions can be looked up by hash.
    pub tx_index: bool,
    /// How many past epochs' blocks and log are kept. Zero keeps everything.
    pub retain_epochs: u64,
    /// If given, the node accepts only a history that passes through it.
    pub waypoint: Option<Waypoint>,
    /// Where this node's guardian runs.
    pub guardian: GuardianMode,
    /// Whether a blank ABCI application starts from a snapshot.
    pub abci_state_sync: bool,
    /// The time that an ABCI application is given in InitChain, since 1970.
    pub abci_genesis_time_ms: u64,
    /// `[mempool]`.
    pub mempool: MempoolConfig,
    /// `[api]`.
    pub api: ApiConfig,
    /// `[p2p]`.
    pub p2p: P2pConfig,
    /// `[guardian_link]`.
    pub guardian_link: LinkConfig,
    /// `[custody]`.
    pub custody: CustodyConfig,
    /// `[vault]`.
    pub vault: VaultConfig,
}

/// How a line of the log is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    /// For people.
    Text,
    /// One object a line.
    Json,
}

/// Transactions that are accepted and not yet committed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MempoolConfig {
    /// Beyond this, new ones are refused.
    pub max_bytes: usize,
}

/// The HTTP server, which also serves `/metrics`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ApiConfig {
    /// A TCP address.
    pub listen: SocketAddr,
    /// The number of threads.
    pub workers: usize,
}

/// Connections between validators.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct P2pConfig {
    /// A UDP address.
    pub listen: SocketAddr,
    /// The bytes a second that this host can upload. It guides `auto` dissemination, and limits nothing.
    pub upload_rate: u64,
    /// The most bytes a second of old blocks and decisions that one peer is sent.
    pub serve_rate: u64,
    /// Dialled besides the validators.
    pub peers: Vec<SeedPeer>,
    /// The most connections from nodes that are neither validators nor `peers`.
    pub max_guests: usize,
}

/// A node to dial, written `KEY@HOST:PORT`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SeedPeer {
    pub identity_key: Ed25519Key,
    pub address: String,
}

impl FromStr for SeedPeer {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = text.split_once('@').filter(|(_, address)| is_host_and_port(address));
        let peer = parts.and_then(|(key, address)| {
            Some(Self { identity_key: key.parse().ok()?, address: address.into() })
        });
        peer.ok_or_else(|| "expected KEY@HOST:PORT, with the peer's identity key as 64 hex digits".into())
    }
}

impl fmt::Display for SeedPeer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.identity_key, self.address)
    }
}

impl Default for NodeConfig {
    fn default() -> Self {
        Self {
            app: AppKind::Kv,
            log_level: tracing::Level::INFO,
            log_format: LogFormat::Text,
            slot_interval: Duration::from_millis(35),
            idle_interval: Duration::from_secs(1),
            dissemination: Dissemination::Auto,
            tx_index: true,
            retain_epochs: 6,
            waypoint: None,
            guardian: GuardianMode::Internal,
            abci_state_sync: false,
            abci_genesis_time_ms: 0,
            mempool: MempoolConfig { max_bytes: 128 << 20 },
            api: ApiConfig { listen: (Ipv4Addr::LOCALHOST, 7100).into(), workers: 1 },
            p2p: P2pConfig {
                listen: (Ipv4Addr::UNSPECIFIED, 7000).into(),
                upload_rate: 120 << 20,
                serve_rate: 128 << 20,
                peers: Vec::new(),
                max_guests: 64,
            },
            guardian_link: LinkConfig::default(),
            custody: CustodyConfig::default(),
            vault: VaultConfig::default(),
        }
    }
}
