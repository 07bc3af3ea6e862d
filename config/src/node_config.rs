use std::{
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use sheaf_shred::Dissemination;

/// One node's settings, as in `node.toml`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeConfig {
    /// What executes the log.
    pub app: AppKind,
    /// The least severe messages that are logged.
    pub log_level: tracing::Level,
    /// Under load, the time between slots that overlap.
    pub slot_interval: Duration,
    /// The time between slots when there are no transactions.
    pub idle_interval: Duration,
    /// How this node's blocks reach the others.
    pub dissemination: Dissemination,
    /// Whether transactions can be looked up by hash.
    pub tx_index: bool,
    /// `[mempool]`.
    pub mempool: MempoolConfig,
    /// `[api]`.
    pub api: ApiConfig,
    /// `[p2p]`.
    pub p2p: P2pConfig,
}

/// The built-in applications.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AppKind {
    /// A key-value store.
    Kv,
    /// Only the log.
    None,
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
}

impl Default for NodeConfig {
    fn default() -> Self {
        Self {
            app: AppKind::Kv,
            log_level: tracing::Level::INFO,
            slot_interval: Duration::from_millis(20),
            idle_interval: Duration::from_secs(1),
            dissemination: Dissemination::Auto,
            tx_index: true,
            mempool: MempoolConfig { max_bytes: 128 << 20 },
            api: ApiConfig { listen: (Ipv4Addr::LOCALHOST, 7100).into(), workers: 1 },
            p2p: P2pConfig {
                listen: (Ipv4Addr::UNSPECIFIED, 7000).into(),
                upload_rate: 120 << 20,
                serve_rate: 128 << 20,
            },
        }
    }
}
