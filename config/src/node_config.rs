use std::{
    fmt,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    str::FromStr,
    time::Duration,
};

use sheaf_shred::Dissemination;
use sheaf_types::{Ed25519Key, Waypoint};

use crate::{AppKind, CustodyConfig, GuardianMode, LinkConfig, VaultConfig, values::is_host_and_port};

/// One node's settings, as in `node.toml`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeConfig {
    /// This application executes the log.
    pub app: AppKind,
    /// Less severe messages than this are not logged.
    pub log_level: tracing::Level,
    /// Messages are logged in this format.
    pub log_format: LogFormat,
    /// Under load, slots overlap and start this far apart.
    pub slot_interval: Duration,
    /// With no transactions, slots start this far apart.
    pub idle_interval: Duration,
    /// This chooses how the node's blocks reach the others.
    pub dissemination: Dissemination,
    /// If this is set, transactions can be looked up by hash.
    pub tx_index: bool,
    /// The blocks and log of this many past epochs are kept. Zero keeps everything.
    pub retain_epochs: u64,
    /// If given, the node accepts only a history that passes through it.
    pub waypoint: Option<Waypoint>,
    /// This chooses where the node's guardian runs.
    pub guardian: GuardianMode,
    /// The node stops once it has applied this slot.
    pub stop_at_slot: Option<u64>,
    /// This node and another share a validator and its guardian, and whichever is there runs it.
    pub failover: bool,
    /// If this is set, a blank ABCI application starts from a snapshot.
    pub abci_state_sync: bool,
    /// InitChain gives an ABCI application this time, in milliseconds since 1970.
    pub abci_genesis_time_ms: u64,
    /// If this is set, an ABCI application checks the pending transactions again after each Commit.
    pub abci_recheck: bool,
    /// If this is set, an ABCI application's PrepareProposal filters and orders this node's own lane.
    pub abci_prepare_proposal: bool,
    /// At most this many transactions may have passed CheckTx and not run yet.
    pub abci_max_pending: Option<usize>,
    /// These are the keys under `[mempool]`.
    pub mempool: MempoolConfig,
    /// These are the keys under `[api]`.
    pub api: ApiConfig,
    /// These are the keys under `[p2p]`.
    pub p2p: P2pConfig,
    /// These are the keys under `[guardian_link]`.
    pub guardian_link: LinkConfig,
    /// These are the keys under `[custody]`.
    pub custody: CustodyConfig,
    /// These are the keys under `[vault]`.
    pub vault: VaultConfig,
}

/// How a line of the log is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    /// Each line is text for people to read.
    Text,
    /// Each line is one JSON object.
    Json,
}

/// Transactions that are accepted and not yet committed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MempoolConfig {
    /// Once they take this much room, new transactions are refused.
    pub max_bytes: usize,
}

/// The HTTP server, which also serves `/metrics`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ApiConfig {
    /// The server listens on this TCP address.
    pub listen: SocketAddr,
    /// This many threads serve requests.
    pub workers: usize,
    /// With this PEM chain and `tls_key`, the server speaks HTTPS. Paths are relative to the home.
    pub tls_certificate: Option<PathBuf>,
    /// This PEM file holds the certificate's private key.
    pub tls_key: Option<PathBuf>,
    /// Clients must present the token that this file holds.
    pub token_file: Option<PathBuf>,
    /// Pages of these origins may read the API. `*` stands for any.
    pub cors_origins: Vec<String>,
    /// One address may send this many requests a second. Zero sets no limit.
    pub client_requests_per_second: u32,
    /// One address may hold this many connections. Zero sets no limit.
    pub client_connections: u32,
}

/// Connections between validators.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct P2pConfig {
    /// The node listens on this UDP address.
    pub listen: SocketAddr,
    /// The host can upload this many bytes a second. It guides `auto` dissemination, and limits nothing.
    pub upload_rate: u64,
    /// One peer is sent at most this many bytes a second of old blocks and decisions.
    pub serve_rate: u64,
    /// These nodes are dialled besides the validators.
    pub peers: Vec<SeedPeer>,
    /// At most this many nodes that are neither validators nor `peers` may connect.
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
            stop_at_slot: None,
            failover: false,
            abci_state_sync: false,
            abci_genesis_time_ms: 0,
            abci_recheck: true,
            abci_prepare_proposal: false,
            abci_max_pending: None,
            mempool: MempoolConfig { max_bytes: 128 << 20 },
            api: ApiConfig {
                listen: (Ipv4Addr::LOCALHOST, 7100).into(),
                workers: 1,
                tls_certificate: None,
                tls_key: None,
                token_file: None,
                cors_origins: Vec::new(),
                client_requests_per_second: 0,
                client_connections: 0,
            },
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
