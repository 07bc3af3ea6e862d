//! The options that shape a cluster, shared by `up` and `bench`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, value_parser};
use serde::{Deserialize, Serialize};
use sheaf_config::{AbciAddress, AppKind};

use super::faults::{FaultOptions, Faults};
use super::{Cosmos, find_node_bin};

const DEFAULT_NODES: usize = 4;
pub(super) const MAX_NODES: u16 = 100;

#[derive(Args)]
pub struct ClusterOptions {
    /// How many validators [default: 4, or one for each stake]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=i64::from(MAX_NODES)))]
    nodes: Option<u16>,
    /// kv, none, or an ABCI application's address for each node [default: kv, or none for bench]
    #[arg(long, value_name = "kv|none|abci:ADDRESS,…", value_parser = parse_apps)]
    app: Option<String>,
    /// What InitChain gives each ABCI application
    #[arg(long, value_name = "FILE", requires = "app")]
    app_state: Option<PathBuf>,
    /// Each validator's stake [default: equal]
    #[arg(long, value_name = "5,3,1,1", value_delimiter = ',', value_parser = value_parser!(u64).range(1..))]
    stakes: Option<Vec<u64>>,
    /// A genesis parameter or a node setting; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    #[command(flatten)]
    pub faults: FaultOptions,
    /// A `sheaf` binary to run as the node [default: localnet itself]
    #[arg(long, value_name = "PATH")]
    node_bin: Option<PathBuf>,
    /// How long the nodes may take to be ready
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = humantime::parse_duration)]
    pub ready_timeout: Duration,
}

/// What a cluster is created from. Only `add --byzantine`, `byzantine`, `slow` and `clock` change it later.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Blueprint {
    pub app: String,
    pub stakes: Vec<u64>,
    pub set: BTreeMap<String, String>,
    #[serde(default)]
    pub faults: Faults,
    /// Only while the cluster is being created. Then each home has a copy.
    #[serde(skip)]
    pub app_state: Option<PathBuf>,
    /// The manifest has the id once the cluster exists.
    #[serde(skip)]
    pub chain_id: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cosmos: Option<Cosmos>,
}

impl Blueprint {
    /// One for every node, or the same for all.
    pub fn apps(&self) -> Result<Vec<AppKind>> {
        read_apps(&self.app).map_err(|problem| anyhow!("--app: {problem}"))
    }
}

impl ClusterOptions {
    pub fn blueprint(&self, default_app: &str) -> Result<Blueprint> {
        let nodes = self.nodes.map(usize::from);
        let stakes = self.stakes.clone().unwrap_or_else(|| vec![1; nodes.unwrap_or(DEFAULT_NODES)]);
        let count = stakes.len();
        ensure!(
            count <= usize::from(MAX_NODES),
            "--stakes lists {count} validators; the most is {MAX_NODES}"
        );
        if let Some(nodes) = nodes {
            ensure!(nodes == count, "--nodes is {nodes} but --stakes lists {count}; give one for each node");
        }
        let faults = self.faults.faults()?;
        ensure!(
            faults.is_empty() || self.node_bin.is_none(),
            "a `sheaf` binary has no code for --latency, --regions, --slow, --jitter, --loss or --byzantine; \
             leave out either those or --node-bin"
        );
        let app = self.app.as_deref().unwrap_or(default_app).to_owned();
        let (set, app_state) = (self.set.iter().cloned().collect(), self.app_state.clone());
        Ok(Blueprint { app, stakes, set, faults, app_state, chain_id: None, cosmos: None })
    }

    /// The first option given that an existing cluster does not meet, in words.
    pub fn conflict_with(&self, existing: &Blueprint) -> Option<String> {
        let Blueprint { app, stakes, set, faults, .. } = existing;
        if let Some(nodes) = self.nodes.filter(|&nodes| usize::from(nodes) != stakes.len()) {
            return Some(format!("has {} nodes, not {nodes}", stakes.len()));
        }
        if let Some(asked) = self.app.as_ref().filter(|&asked| asked != app) {
            return Some(format!("runs the application {app}, not {asked}"));
        }
        if let Some(asked) = self.stakes.as_ref().filter(|&asked| asked != stakes) {
            return Some(format!("has the stakes {stakes:?}, not {asked:?}"));
        }
        if let Some(conflict) = self.faults.conflict_with(faults) {
            return Some(conflict);
        }
        let last_of_each: BTreeMap<_, _> = self.set.iter().cloned().collect();
        last_of_each.iter().find_map(|(key, asked)| match set.get(key) {
            Some(value) if value == asked => None,
            Some(value) => Some(format!("was created with {key}={value}, not {asked}")),
            None => Some(format!("was created without {key}={asked}")),
        })
    }

    pub fn node_bin(&self) -> Result<Option<PathBuf>> {
        self.node_bin.as_deref().map(find_node_bin).transpose()
    }
}

/// In one spelling, with absolute paths, as a later command may run in another directory.
pub fn parse_apps(text: &str) -> Result<String, String> {
    let apps: Vec<_> = read_apps(text)?.iter().map(AppKind::to_string).collect();
    match apps.iter().enumerate().find(|(position, app)| apps[..*position].contains(app)) {
        Some((_, repeated)) => {
            Err(format!("{repeated} is given twice; each node needs an application of its own"))
        }
        None => Ok(apps.join(",")),
    }
}

fn read_apps(text: &str) -> Result<Vec<AppKind>, String> {
    let here = std::env::current_dir().unwrap_or_default();
    let read = |address: &str| {
        let address: AbciAddress = address.strip_prefix("abci:").unwrap_or(address).parse()?;
        Ok(AppKind::Abci(address.within(&here)))
    };
    match text {
        "kv" | "none" => text.parse().map(|app| vec![app]),
        _ if text.starts_with("abci:") => text.split(',').map(read).collect(),
        _ => Err(
            "give `kv`, `none`, or `abci:` and an address for each node, as in abci:tcp://127.0.0.1:26658,…"
                .into(),
        ),
    }
}

pub fn parse_setting(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((key, value)) if !key.is_empty() => Ok((key.to_owned(), value.to_owned())),
        _ => Err("write it as KEY=VALUE, such as pipeline_depth=1".to_owned()),
    }
}
