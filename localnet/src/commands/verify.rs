use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, Misbehaviour};
use crate::compare::{self, Divergence, Replica};
use crate::output;

#[derive(Serialize)]
struct Agreement {
    consistent: bool,
    nodes: Vec<NodeLog>,
    divergence: Option<Divergence>,
}

#[derive(Serialize)]
struct NodeLog {
    name: String,
    /// Absent for a node that is down or byzantine, and so was not compared.
    log_size: Option<u64>,
    first_index: Option<u64>,
    epoch: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    byzantine: Option<Misbehaviour>,
}

pub async fn run(args: ClusterArgs) -> Result<()> {
    let manifest = Cluster::open(&args.dir)?.manifest()?;
    let (mut replicas, mut nodes) = (Vec::new(), Vec::new());
    for node in &manifest.nodes {
        let (mut measured, byzantine) = (None, manifest.misbehaviour(node));
        if node.pid.is_some() && byzantine.is_none() {
            let replica = Replica::measure(&node.name, node.client()?).await;
            measured = Some(replica.with_context(|| format!("cannot read {}'s log", node.name))?);
        }
        nodes.push(NodeLog {
            name: node.name.clone(),
            log_size: measured.as_ref().map(|replica| replica.log_size),
            first_index: measured.as_ref().map(|replica| replica.first_index),
            epoch: measured.as_ref().map(|replica| replica.epoch),
            byzantine,
        });
        replicas.extend(measured);
    }
    let honest = manifest.honest().count();
    let kind = if honest < nodes.len() { "honest nodes" } else { "nodes" };
    ensure!(
        replicas.len() >= honest.min(2),
        "only {} of {honest} {kind} are running, too few to compare; start them with `localnet up`",
        replicas.len()
    );

    let divergence = compare::everything(&replicas, 0, |_| {}).await?;
    let agreement = Agreement { consistent: divergence.is_none(), nodes, divergence };
    let printed = output::report(args.json, &agreement, agreement.text());
    match agreement.divergence {
        Some(divergence) => bail!("{divergence}; keep {} as it is, for diagnosis", args.dir.display()),
        None => printed,
    }
}

impl Agreement {
    fn text(&self) -> String {
        let rows = self.nodes.iter().map(|node| {
            let pruned = node
                .first_index
                .filter(|&first| first > 0)
                .map(|first| format!(", the first {first} pruned"));
            let size = node.log_size.zip(node.epoch);
            let size = size
                .map(|(size, epoch)| format!("epoch {epoch}, {size} entries{}", pruned.unwrap_or_default()));
            let excuse = if node.byzantine.is_some() { "byzantine" } else { "down" };
            [node.name.clone(), size.unwrap_or_else(|| format!("{excuse}, not compared"))]
        });
        let verdict = if self.consistent {
            "The logs agree, as do the rankings and checkpoints."
        } else {
            "The nodes DIVERGE."
        };
        format!("{}\n{verdict}", output::table(rows))
    }
}
