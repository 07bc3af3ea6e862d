//! `cluster.json`: what outside scripts read, and all that `localnet` remembers.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use sheaf_client::Client;

use super::{Blueprint, Misbehaviour};

pub const FILE_NAME: &str = "cluster.json";
const LAST_LINES: usize = 15;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub chain_id: String,
    pub dashboard: Option<String>,
    pub nodes: Vec<Node>,
    pub created_with: Blueprint,
    /// The `sheaf` binary that the nodes run, if it is not `localnet` itself.
    pub node_bin: Option<PathBuf>,
    /// The nodes that are cut off from the rest.
    #[serde(default)]
    pub partition: BTreeSet<String>,
    /// Tells a foreground `up` that `down` was run, as opposed to every node having died.
    pub down: bool,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub api: String,
    pub metrics: String,
    pub pid: Option<u32>,
    pub home: PathBuf,
}

impl Manifest {
    pub fn load(dir: &Path) -> Result<Self> {
        let path = dir.join(FILE_NAME);
        let json = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        let mut manifest: Self = serde_json::from_slice(&json)
            .with_context(|| format!("{} is damaged; repair it, or use another --dir", path.display()))?;
        for node in &mut manifest.nodes {
            // `reset` removes the homes, so no edit or copy of this file may point one elsewhere.
            let is_ours = node.name.strip_prefix("node").is_some_and(|number| number.parse::<u32>().is_ok());
            ensure!(
                is_ours,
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

    pub fn node(&self, name: &str) -> Result<&Node> {
        let found = self.nodes.iter().find(|node| node.name == name);
        found.with_context(|| format!("there is no node `{name}`; the nodes are {}", self.names().join(", ")))
    }

    pub fn names(&self) -> Vec<String> {
        self.nodes.iter().map(|node| node.name.clone()).collect()
    }

    pub fn misbehaviour(&self, node: &Node) -> Option<Misbehaviour> {
        self.created_with.faults.byzantine.get(&node.name).copied()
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
        let link = (!faults.link.is_perfect()).then(|| format!("Network: {}, each way", faults.link));
        let byzantine = faults.byzantine.iter().map(|(node, how)| format!("Byzantine: {node}={how}"));
        let partition = self.partition_in_words().map(|sides| format!("Partition: cuts {sides}"));
        link.into_iter().chain(byzantine).chain(partition).collect()
    }
}

impl Node {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.api)?)
    }

    pub fn log_path(&self) -> PathBuf {
        self.home.join("node.log")
    }

    /// The last lines of the log, indented, and none from before byte `start`.
    pub fn last_words(&self, start: u64) -> String {
        let log = fs::read(self.log_path()).unwrap_or_default();
        let text = String::from_utf8_lossy(log.get(start as usize..).unwrap_or_default());
        let mut lines: Vec<_> = text.lines().rev().take(LAST_LINES).map(|line| format!("  {line}")).collect();
        lines.reverse();
        lines.join("\n")
    }
}
