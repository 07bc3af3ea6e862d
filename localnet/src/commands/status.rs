use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use serde::{Serialize, Serializer};
use sheaf_client::Status;

use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, Faults, Manifest, Node, Role};
use crate::output;

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn run(args: ClusterArgs) -> Result<()> {
    let survey = Survey::take(&Cluster::open(&args.dir)?.manifest()?).await;
    output::report(args.json, &survey, survey.table())
}

/// Every node's state at one moment.
#[derive(Serialize)]
pub struct Survey {
    chain_id: String,
    nodes: Vec<NodeReport>,
    removed: Vec<String>,
    faults: Faults,
    partition: BTreeSet<String>,
    #[serde(skip)]
    faults_in_words: Vec<String>,
}

#[derive(Serialize)]
struct NodeReport {
    #[serde(flatten)]
    node: Node,
    region: Option<String>,
    state: State,
    status: Option<Status>,
    #[serde(skip)]
    has_guardian_process: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Down,
    /// Running, but its API does not answer.
    Silent,
    Syncing,
    /// Not behind, yet committing nothing: there is no quorum.
    Waiting,
    Ready,
}

impl Survey {
    pub async fn take(manifest: &Manifest) -> Self {
        let nodes = join_all(manifest.nodes.iter().map(|node| NodeReport::take(node, manifest))).await;
        Self {
            chain_id: manifest.chain_id.clone(),
            nodes,
            removed: manifest.removed.iter().map(|node| node.name.clone()).collect(),
            faults: manifest.created_with.faults.clone(),
            partition: manifest.partition.clone(),
            faults_in_words: manifest.faults_in_words(),
        }
    }

    pub fn states(&self) -> impl Iterator<Item = (State, Role, Option<u32>)> {
        self.nodes.iter().map(|report| (report.state, report.node.role, report.node.guardian_pid))
    }

    /// Returns the nodes that answered, each with its state and what it said.
    pub fn answers(&self) -> impl Iterator<Item = (&Node, State, &Status)> {
        self.nodes.iter().filter_map(|report| Some((&report.node, report.state, report.status.as_ref()?)))
    }

    pub fn table(&self) -> String {
        let heading = ["NODE", "ROLE", "STATE", "PID", "API", "EPOCH", "SLOT", "LOG", "PEERS", "GUARDIAN"];
        let columns =
            heading.len() - usize::from(!self.nodes.iter().any(|report| report.has_guardian_process));
        let rows = std::iter::once(heading.map(String::from)).chain(self.nodes.iter().map(NodeReport::row));
        let table = output::table(rows.map(|row| row[..columns].to_vec()));

        let idle = self.nodes.iter().filter_map(|NodeReport { node, status, .. }| {
            Some(format!("{} is not signing: {}", node.name, status.as_ref()?.not_signing.as_ref()?))
        });
        let removed = (!self.removed.is_empty()).then(|| format!("Removed: {}", self.removed.join(", ")));
        let furthest =
            self.nodes.iter().filter_map(|report| report.status.as_ref()).max_by_key(|status| status.slot);
        let deferred =
            furthest.iter().flat_map(|status| &status.deferrals).map(|each| format!("Deferred: {each}"));
        let notes: Vec<_> = idle.chain(deferred).chain(removed).chain(self.faults_in_words.clone()).collect();
        if notes.is_empty() { table } else { format!("{table}\n\n{}", notes.join("\n")) }
    }
}

impl NodeReport {
    async fn take(node: &Node, manifest: &Manifest) -> Self {
        let (state, status) = match node.pid {
            None => (State::Down, None),
            Some(_) => ask(node).await.map_or((State::Silent, None), |(state, status)| (state, Some(status))),
        };
        let role = status.as_ref().map_or(node.role, |status| {
            if status.role == Role::Validator.name() { Role::Validator } else { Role::Observer }
        });
        Self {
            node: Node { role, ..node.clone() },
            region: manifest.region(node).map(str::to_owned),
            state,
            status,
            has_guardian_process: node.has_guardian_process(),
        }
    }

    fn row(&self) -> [String; 10] {
        let cell = |number: Option<u64>| number.map_or("-".to_owned(), |number| number.to_string());
        let status = self.status.as_ref();
        [
            self.node.name.clone(),
            self.node.role.name().to_owned(),
            self.state.to_string(),
            cell(self.node.pid.map(u64::from)),
            self.node.api.clone(),
            cell(status.map(|status| status.epoch)),
            cell(status.map(|status| status.slot)),
            cell(status.map(|status| status.log_size)),
            cell(status.map(|status| status.peers)),
            match (self.node.guardian_pid, self.has_guardian_process) {
                (None, true) => State::Down.to_string(),
                (pid, _) => cell(pid.map(u64::from)),
            },
        ]
    }
}

async fn ask(node: &Node) -> Result<(State, Status)> {
    let client = node.client()?.with_timeout(PROBE_TIMEOUT);
    let status = client.status().await?;
    let state = match (client.ready().await?, status.syncing) {
        (true, _) => State::Ready,
        (false, true) => State::Syncing,
        (false, false) => State::Waiting,
    };
    Ok((state, status))
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Down => "down",
            Self::Silent => "silent",
            Self::Syncing => "syncing",
            Self::Waiting => "waiting",
            Self::Ready => "ready",
        })
    }
}

impl Serialize for State {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
