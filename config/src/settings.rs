//! Every key of `node.toml`. Reading, writing and `--set` all work from this one table.

use serde_json::Value;
use sheaf_types::{MAX_TRANSACTION_BYTES, Waypoint};
use tracing::Level;

use crate::{
    Dissemination, GuardianMode, LogFormat, NodeConfig,
    guardian_settings::GUARDIAN_SETTINGS,
    values::{
        Boolean, Choice, Count, Interval, List, Optional, OptionalPath, Size, Syntax, Text, Timestamp,
        is_host_and_port, parse_listen, parse_size,
    },
};

pub(crate) struct Setting {
    /// A key is `table.name`, or a bare name at the top level.
    pub key: &'static str,
    pub comment: &'static str,
    pub get: fn(&NodeConfig) -> Value,
    pub set: fn(&mut NodeConfig, &str) -> Result<(), String>,
}

/// Makes a [`Setting`] of each row: its comment in `node.toml`, its key, its field and its [`Syntax`].
macro_rules! settings {
    ($(#[doc = $comment:literal] $key:literal => $($field:ident).+: $syntax:expr,)*) => {
        &[$(Setting {
            key: $key,
            comment: $comment.trim_ascii_start(),
            get: |config| $syntax.show(&config.$($field).+),
            set: |config, text| $syntax.parse(text).map(|value| config.$($field).+ = value),
        }),*]
    };
}
pub(crate) use settings;

const LOG_FORMATS: &[(&str, LogFormat)] = &[("text", LogFormat::Text), ("json", LogFormat::Json)];
const DISSEMINATIONS: &[(&str, Dissemination)] =
    &[("auto", Dissemination::Auto), ("direct", Dissemination::Direct), ("relay", Dissemination::Relay)];
const GUARDIANS: &[(&str, GuardianMode)] =
    &[("internal", GuardianMode::Internal), ("process", GuardianMode::Process), ("none", GuardianMode::None)];
const LEVELS: &[(&str, Level)] = &[
    ("error", Level::ERROR),
    ("warn", Level::WARN),
    ("info", Level::INFO),
    ("debug", Level::DEBUG),
    ("trace", Level::TRACE),
];

/// These are in the order of the file: the top level first, and each table's keys together.
const NODE_SETTINGS: &[Setting] = settings![
    /// What executes the log: "kv", "none", "abci:tcp://HOST:PORT" or "abci:unix://PATH".
    "app" => app: Text(str::parse),
    /// "error", "warn", "info", "debug" or "trace".
    "log_level" => log_level: Choice(LEVELS),
    /// "text", or "json" for one object a line.
    "log_format" => log_format: Choice(LOG_FORMATS),
    /// Under load, the time between slots that overlap.
    "slot_interval" => slot_interval: Interval,
    /// The time between slots when there are no transactions.
    "idle_interval" => idle_interval: Interval,
    /// How this node's blocks spread: "direct" to each peer, "relay" through them, or "auto".
    "dissemination" => dissemination: Choice(DISSEMINATIONS),
    /// Whether to index transactions by hash, for GET /v1/tx/{hash}.
    "tx_index" => tx_index: Boolean,
    /// How many past epochs of blocks and log to keep. 0 keeps everything, as an archive.
    "retain_epochs" => retain_epochs: Count(0..=1_000_000),
    /// If not empty, only a history that passes through it is accepted. `sheaf join` fills it in.
    "waypoint" => waypoint: Optional(parse_waypoint),
    /// What signs: "internal", "process" (`sheaf guardian run`), or "none" for an observer.
    "guardian" => guardian: Choice(GUARDIANS),
    /// If not empty, the node stops once it has applied this slot, as for an upgrade.
    "stop_at_slot" => stop_at_slot: Optional(parse_slot),
    /// Whether this node is one of two that share a validator and its guardian, and takes over from the other.
    "failover" => failover: Boolean,
    /// Whether a new node waits for a snapshot of its ABCI application, in place of replaying the log.
    "abci.state_sync" => abci_state_sync: Boolean,
    /// The time in InitChain, and the earliest in any block. It must be the same on every node.
    "abci.genesis_time" => abci_genesis_time_ms: Timestamp,
    /// Whether the application checks the pending transactions again after each Commit.
    "abci.recheck" => abci_recheck: Boolean,
    /// Whether the application's PrepareProposal filters and orders this node's own lane.
    "abci.prepare_proposal" => abci_prepare_proposal: Boolean,
    /// The most transactions that wait to run. If empty, 5000 with a CometBFT genesis, and otherwise any number.
    "abci.max_pending" => abci_max_pending: Optional(parse_pending),
    /// Room for transactions that have not committed. When it is full, clients get 429.
    "mempool.max_bytes" => mempool.max_bytes: Size(parse_mempool_size),
    /// The HTTP API and /metrics (TCP). Without a token, whoever can reach it can submit transactions.
    "api.listen" => api.listen: Text(parse_listen),
    /// Threads that serve HTTP.
    "api.workers" => api.workers: Count(1..=256),
    /// A PEM file with the server's certificate and then its chain. With tls_key, the API speaks HTTPS.
    "api.tls_certificate" => api.tls_certificate: OptionalPath,
    /// A PEM file with that certificate's private key.
    "api.tls_key" => api.tls_key: OptionalPath,
    /// A file with a bearer token, which every route but /healthz and /readyz then asks for.
    "api.token_file" => api.token_file: OptionalPath,
    /// The origins whose pages may read the API, such as "https://app.example.org", or "*" for any.
    "api.cors_origins" => api.cors_origins: List(parse_origin),
    /// How many requests one address may send in a second. Each 64 KiB of a body counts as one more. 0 is no limit.
    "api.client_requests_per_second" => api.client_requests_per_second: Count(0..=1_000_000),
    /// How many connections one address may hold open. 0 is no limit.
    "api.client_connections" => api.client_connections: Count(0..=8192),
    /// QUIC between validators (UDP). Peers dial this node's address in genesis.json.
    "p2p.listen" => p2p.listen: Text(parse_listen),
    /// What this host can upload in a second. It guides "auto" dissemination, and limits nothing.
    "p2p.upload_rate" => p2p.upload_rate: Size(parse_rate),
    /// The most that one peer is sent in a second for repair and catching up.
    "p2p.serve_rate" => p2p.serve_rate: Size(parse_rate),
    /// Nodes to dial besides the validators, each as "IDENTITY_KEY@HOST:PORT".
    "p2p.peers" => p2p.peers: List(str::parse),
    /// The most connections from nodes outside the validator set, such as observers.
    "p2p.max_guests" => p2p.max_guests: Count(0..=4096),
];

/// The first release refuses these keys, so a file has them only as comments until they are used.
pub(crate) const LATER_KEYS: [&str; 11] = [
    "stop_at_slot",
    "failover",
    "abci.recheck",
    "abci.prepare_proposal",
    "abci.max_pending",
    "api.tls_certificate",
    "api.tls_key",
    "api.token_file",
    "api.cors_origins",
    "api.client_requests_per_second",
    "api.client_connections",
];

pub(crate) fn all() -> impl Iterator<Item = &'static Setting> {
    NODE_SETTINGS.iter().chain(GUARDIAN_SETTINGS)
}

pub(crate) fn find(key: &str) -> Option<&'static Setting> {
    all().find(|setting| setting.key == key)
}

fn parse_mempool_size(text: &str) -> Result<usize, String> {
    let size = usize::try_from(parse_size(text)?).ok().filter(|size| *size >= MAX_TRANSACTION_BYTES);
    size.ok_or_else(|| "expected at least 1MiB, the size of the largest transaction".into())
}

fn parse_rate(text: &str) -> Result<u64, String> {
    Some(parse_size(text)?).filter(|rate| *rate >= 1 << 20).ok_or_else(|| "expected at least 1MiB".into())
}

fn parse_slot(text: &str) -> Result<u64, String> {
    text.parse().ok().filter(|slot| *slot > 0).ok_or_else(|| "expected a slot's number, from 1".into())
}

fn parse_pending(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|count| *count > 0).ok_or_else(|| "expected a number, from 1".into())
}

fn parse_waypoint(text: &str) -> Result<Waypoint, String> {
    text.parse().map_err(|_| "expected LOG_SIZE:HASH, as `sheaf status` prints it".into())
}

/// Spells an origin as browsers send it, since it is compared as text.
fn parse_origin(text: &str) -> Result<String, String> {
    let origin = text.trim_end_matches('/').to_ascii_lowercase();
    let (scheme, authority) = origin.split_once("://").unwrap_or_default();
    let is_scheme =
        !scheme.is_empty() && scheme.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    if origin != "*" && !(is_scheme && is_host_and_port(&format!("{authority}:1"))) {
        return Err("expected origins such as \"https://app.example.org\", with no path, or \"*\"".into());
    }
    let usual_port = if scheme == "https" { ":443" } else { ":80" };
    Ok(origin.strip_suffix(usual_port).unwrap_or(&origin).to_owned())
}
