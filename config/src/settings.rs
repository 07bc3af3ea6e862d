//! Every key of `node.toml`. Reading, writing and `--set` all work from this one table.

use serde_json::Value;
use sheaf_types::{MAX_TRANSACTION_BYTES, Waypoint};
use tracing::Level;

use crate::{
    Dissemination, GuardianMode, LogFormat, NodeConfig,
    guardian_settings::GUARDIAN_SETTINGS,
    values::{
        parse_choice, parse_count, parse_interval, parse_list, parse_listen, parse_optional, parse_size,
        parse_time, show_choice, show_interval, show_list, show_optional, show_size, show_time,
    },
};

pub(crate) struct Setting {
    /// A key is `table.name`, or a bare name at the top level.
    pub key: &'static str,
    pub comment: &'static str,
    pub get: fn(&NodeConfig) -> Value,
    pub set: fn(&mut NodeConfig, &str) -> Result<(), String>,
}

const LOG_FORMATS: &[(&str, LogFormat)] = &[("text", LogFormat::Text), ("json", LogFormat::Json)];
const DISSEMINATIONS: &[(&str, Dissemination)] =
    &[("auto", Dissemination::Auto), ("direct", Dissemination::Direct), ("relay", Dissemination::Relay)];
const GUARDIANS: &[(&str, GuardianMode)] =
    &[("internal", GuardianMode::Internal), ("process", GuardianMode::Process), ("none", GuardianMode::None)];
const BOOLEANS: &[(&str, bool)] = &[("true", true), ("false", false)];
const LEVELS: &[(&str, Level)] = &[
    ("error", Level::ERROR),
    ("warn", Level::WARN),
    ("info", Level::INFO),
    ("debug", Level::DEBUG),
    ("trace", Level::TRACE),
];

/// These are in the order of the file: the top level first, and each table's keys together.
const NODE_SETTINGS: &[Setting] = &[
    Setting {
        key: "app",
        comment: "What executes the log: \"kv\", \"none\", \"abci:tcp://HOST:PORT\" or \"abci:unix://PATH\".",
        get: |config| config.app.to_string().into(),
        set: |config, text| text.parse().map(|app| config.app = app),
    },
    Setting {
        key: "log_level",
        comment: "\"error\", \"warn\", \"info\", \"debug\" or \"trace\".",
        get: |config| show_choice(config.log_level, LEVELS),
        set: |config, text| parse_choice(text, LEVELS).map(|level| config.log_level = level),
    },
    Setting {
        key: "log_format",
        comment: "\"text\", or \"json\" for one object a line.",
        get: |config| show_choice(config.log_format, LOG_FORMATS),
        set: |config, text| parse_choice(text, LOG_FORMATS).map(|format| config.log_format = format),
    },
    Setting {
        key: "slot_interval",
        comment: "Under load, the time between slots that overlap.",
        get: |config| show_interval(config.slot_interval),
        set: |config, text| parse_interval(text).map(|interval| config.slot_interval = interval),
    },
    Setting {
        key: "idle_interval",
        comment: "The time between slots when there are no transactions.",
        get: |config| show_interval(config.idle_interval),
        set: |config, text| parse_interval(text).map(|interval| config.idle_interval = interval),
    },
    Setting {
        key: "dissemination",
        comment: "How this node's blocks spread: \"direct\" to each peer, \"relay\" through them, or \"auto\".",
        get: |config| show_choice(config.dissemination, DISSEMINATIONS),
        set: |config, text| parse_choice(text, DISSEMINATIONS).map(|way| config.dissemination = way),
    },
    Setting {
        key: "tx_index",
        comment: "Whether to index transactions by hash, for GET /v1/tx/{hash}.",
        get: |config| config.tx_index.into(),
        set: |config, text| parse_choice(text, BOOLEANS).map(|enabled| config.tx_index = enabled),
    },
    Setting {
        key: "retain_epochs",
        comment: "How many past epochs of blocks and log to keep. 0 keeps everything, as an archive.",
        get: |config| config.retain_epochs.into(),
        set: |config, text| parse_count(text, 0..=1_000_000).map(|count| config.retain_epochs = count as u64),
    },
    Setting {
        key: "waypoint",
        comment: "If not empty, only a history that passes through it is accepted. `sheaf join` fills it in.",
        get: |config| show_optional(config.waypoint),
        set: |config, text| parse_optional(text, parse_waypoint).map(|waypoint| config.waypoint = waypoint),
    },
    Setting {
        key: "guardian",
        comment: "What signs: \"internal\", \"process\" (`sheaf guardian run`), or \"none\" for an observer.",
        get: |config| show_choice(config.guardian, GUARDIANS),
        set: |config, text| parse_choice(text, GUARDIANS).map(|mode| config.guardian = mode),
    },
    Setting {
        key: "abci.state_sync",
        comment: "Whether a new node waits for a snapshot of its ABCI application, in place of replaying the log.",
        get: |config| config.abci_state_sync.into(),
        set: |config, text| parse_choice(text, BOOLEANS).map(|enabled| config.abci_state_sync = enabled),
    },
    Setting {
        key: "abci.genesis_time",
        comment: "The time in InitChain, and the earliest in any block. It must be the same on every node.",
        get: |config| show_time(config.abci_genesis_time_ms),
        set: |config, text| parse_time(text).map(|time_ms| config.abci_genesis_time_ms = time_ms),
    },
    Setting {
        key: "mempool.max_bytes",
        comment: "Room for transactions that have not committed. When it is full, clients get 429.",
        get: |config| show_size(config.mempool.max_bytes as u64),
        set: |config, text| parse_mempool_size(text).map(|size| config.mempool.max_bytes = size),
    },
    Setting {
        key: "api.listen",
        comment: "The HTTP API and /metrics (TCP). Whoever can reach it can submit transactions.",
        get: |config| config.api.listen.to_string().into(),
        set: |config, text| parse_listen(text).map(|address| config.api.listen = address),
    },
    Setting {
        key: "api.workers",
        comment: "Threads that serve HTTP.",
        get: |config| config.api.workers.into(),
        set: |config, text| parse_count(text, 1..=256).map(|workers| config.api.workers = workers),
    },
    Setting {
        key: "p2p.listen",
        comment: "QUIC between validators (UDP). Peers dial this node's address in genesis.json.",
        get: |config| config.p2p.listen.to_string().into(),
        set: |config, text| parse_listen(text).map(|address| config.p2p.listen = address),
    },
    Setting {
        key: "p2p.upload_rate",
        comment: "What this host can upload in a second. It guides \"auto\" dissemination, and limits nothing.",
        get: |config| show_size(config.p2p.upload_rate),
        set: |config, text| parse_rate(text).map(|rate| config.p2p.upload_rate = rate),
    },
    Setting {
        key: "p2p.serve_rate",
        comment: "The most that one peer is sent in a second for repair and catching up.",
        get: |config| show_size(config.p2p.serve_rate),
        set: |config, text| parse_rate(text).map(|rate| config.p2p.serve_rate = rate),
    },
    Setting {
        key: "p2p.peers",
        comment: "Nodes to dial besides the validators, each as \"IDENTITY_KEY@HOST:PORT\".",
        get: |config| show_list(&config.p2p.peers),
        set: |config, text| parse_list(text, str::parse).map(|peers| config.p2p.peers = peers),
    },
    Setting {
        key: "p2p.max_guests",
        comment: "The most connections from nodes outside the validator set, such as observers.",
        get: |config| config.p2p.max_guests.into(),
        set: |config, text| parse_count(text, 0..=4096).map(|count| config.p2p.max_guests = count),
    },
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

fn parse_waypoint(text: &str) -> Result<Waypoint, String> {
    text.parse().map_err(|_| "expected LOG_SIZE:HASH, as `sheaf status` prints it".into())
}
