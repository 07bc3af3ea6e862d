//! `cluster.json`: what outside scripts read, and all that `localnet` remembers.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use humantime::format_duration;
use serde::{Deserialize, Serialize};
use sheaf_client::Client;

use super::{Account, Blueprint, Instance, Misbehaviour};

pub const FILE_NAME: &str = "cluster.json";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub chain_id: String,
    pub dashboard: Option<String>,
    #[serde(default)]
    pub dashboard_pid: Option<u32>,
    pub nodes: Vec<Node>,
    /// Taken out by `remove`. They keep their homes and names, and `start` brings one back as an observer.
    #[serde(default)]
    pub removed: Vec<Node>,
    pub created_with: Blueprint,
    /// The `sheaf` binary that the nodes run, if it is not `localnet` itself.
    pub node_bin: Option<PathBuf>,
    /// The nodes that are cut off from the rest.
    #[serde(default)]
    pub partition: BTreeSet<String>,
    /// Tells a foreground `up` that `down` was run, as opposed to every node having died.
    pub down: bool,
    /// A Cosmos SDK chain stakes this token, and has these funded accounts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub denom: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub accounts: Vec<Account>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    /// As `up`, `add` or `remove` left it. The node itself knows of changes made in other ways.
    #[serde(default)]
    pub role: Role,
    pub api: String,
    pub metrics: String,
    #[serde(default)]
    pub p2p: Option<SocketAddr>,
    pub pid: Option<u32>,
    #[serde(default)]
    pub guardian_pid: Option<u32>,
    pub home: PathBuf,
    /// The `sheaf` binary that this node and its guardian run, in place of the cluster's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node_bin: Option<PathBuf>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub app: Option<Instance>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    #[default]
    Validator,
    Observer,
}

impl Manifest {
    pub fn load(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        let json = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut manifest: Self = serde_json::from_slice(&json)
            .with_context(|| format!("{} is damaged; repair it, or use another --dir", path.display()))?;
        for node in manifest.nodes.iter_mut().chain(&mut manifest.removed) {
            // `reset` removes the homes, so no edit or copy of this file may point one elsewhere.
            ensure!(
                node.number().is_some(),
                "{} has a node named `{}`; names are node0, node1, …",
                path.display(),
                node.name
            );
            node.home = dir.join(&node.name);
        }
        Ok(manifest)
    }

    /// Replaces the file whole, so that a reader never sees half of it.
    pub fn save(&self, dir: &Path) -> Result<()> {
        let path = dir.join(FILE_NAME);
        let draft = path.with_extension("json.new");
        fs::write(&draft, serde_json::to_string_pretty(self)? + "\n")
            .and_then(|()| fs::rename(&draft, &path))
            .with_context(|| format!("cannot write {}", path.display()))
    }

    /// Removed nodes too.
    pub fn all(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().chain(&self.removed)
    }

    pub fn node(&self, name: &str) -> Result<&Node> {
        let found = self.all().find(|node| node.name == name);
        found.with_context(|| format!("there is no node `{name}`; the nodes are {}", self.names().join(", ")))
    }

    /// Returns the `sheaf` binary that a node runs, or `None` if it runs `localnet` itself.
    pub fn node_bin_of<'a>(&'a self, node: &'a Node) -> Option<&'a Path> {
        node.node_bin.as_deref().or(self.node_bin.as_deref())
    }

    pub fn is_removed(&self, name: &str) -> bool {
        self.removed.iter().any(|node| node.name == name)
    }

    /// Whether packets pass between two nodes.
    pub fn are_joined(&self, one: &Node, other: &Node) -> bool {
        self.partition.contains(&one.name) == self.partition.contains(&other.name)
    }

    pub fn names(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.name.clone()).collect()
    }

    pub fn misbehaviour(&self, node: &Node) -> Option<Misbehaviour> {
        self.created_with.faults.byzantine.get(&node.name).copied()
    }

    pub fn region(&self, node: &Node) -> Option<&str> {
        self.created_with.faults.regions.as_ref()?.name_of(node)
    }

    pub fn honest(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| self.misbehaviour(node).is_none())
    }

    pub fn partition_in_words(&self) -> Option<String> {
        let (side, rest): (Vec<_>, _) =
            self.names().into_iter().partition(|name| self.partition.contains(name));
        (!side.is_empty()).then(|| format!("{} off from {}", side.join(", "), rest.join(", ")))
    }

    /// A line for each kind of fault that is in force.
    pub fn faults_in_words(&self) -> Vec<String> {
        let faults = &self.created_with.faults;
        let link = (!faults.link.is_perfect()).then(|| match faults.regions {
            Some(_) => {
                let (jitter, loss) = (format_duration(faults.link.jitter), faults.link.loss_percent);
                format!("Network: the regions' latency ± {jitter} and {loss}% loss, each way")
            }
            None => format!("Network: {}, each way", faults.link),
        });
        let place = |node: &Node| Some(format!("{} in {}", node.name, self.region(node)?));
        let places: Vec<_> = self.nodes.iter().filter_map(place).collect();
        let regions = (!places.is_empty()).then(|| format!("Regions: {}", places.join(", ")));
        let slow = faults
            .slow
            .iter()
            .filter(|(node, _)| !self.is_removed(node))
            .map(|(node, delay)| format!("Slow: {node}={}", format_duration(**delay)));
        let clocks = faults
            .clocks
            .iter()
            .filter(|(node, _)| !self.is_removed(node))
            .map(|(node, offset)| format!("Clock: {node}={offset}"));
        let byzantine = faults
            .byzantine
            .iter()
            .filter(|(node, _)| !self.is_removed(node))
            .map(|(node, how)| format!("Byzantine: {node}={how}"));
        let partition = self.partition_in_words().map(|sides| format!("Partition: cuts {sides}"));
        link.into_iter().chain(regions).chain(slow).chain(clocks).chain(byzantine).chain(partition).collect()
    }
}

impl Node {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.api)?)
    }

    pub(super) fn number(&self) -> Option<usize> {
        self.name.strip_prefix("node")?.parse().ok()
    }
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Validator => "validator",
            Self::Observer => "observer",
        }
    }
}
