use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use anyhow::Result;
use futures_util::future::join_all;
use serde::{Serialize, Serializer};
use sheaf_client::Status;

use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, Faults, Manifest, Node};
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
    faults: Faults,
    partition: BTreeSet<String>,
    #[serde(skip)]
    faults_in_words: Vec<String>,
}

#[derive(Serialize)]
struct NodeReport {
    #[serde(flatten)]
    node: Node,
    state: State,
    status: Option<Status>,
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
        let nodes = join_all(manifest.nodes.iter().map(NodeReport::take)).await;
        Self {
            chain_id: manifest.chain_id.clone(),
            nodes,
            faults: manifest.created_with.faults.clone(),
            partition: manifest.partition.clone(),
            faults_in_words: manifest.faults_in_words(),
        }
    }

    pub fn states(&self) -> impl Iterator<Item = State> {
        self.nodes.iter().map(|report| report.state)
    }

    pub fn table(&self) -> String {
        let heading = ["NODE", "STATE", "PID", "API", "SLOT", "LOG", "PEERS"].map(String::from);
        let table = output::table(std::iter::once(heading).chain(self.nodes.iter().map(NodeReport::row)));
        if self.faults_in_words.is_empty() {
            table
        } else {
            format!("{table}\n\n{}", self.faults_in_words.join("\n"))
        }
    }
}

impl NodeReport {
    async fn take(node: &Node) -> Self {
        let (state, status) = match node.pid {
            None => (State::Down, None),
            Some(_) => ask(node).await.map_or((State::Silent, None), |(state, status)| (state, Some(status))),
        };
        Self { node: node.clone(), state, status }
    }

    fn row(&self) -> [String; 7] {
        let cell = |number: Option<u64>| number.map_or("-".to_owned(), |number| number.to_string());
        let status = self.status.as_ref();
        [
            self.node.name.clone(),
            self.state.to_string(),
            cell(self.node.pid.map(u64::from)),
            self.node.api.clone(),
            cell(status.map(|status| status.slot)),
            cell(status.map(|status| status.log_size)),
            cell(status.map(|status| status.peers)),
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
