use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use crate::cli::ClusterArgs;
use crate::cluster::Cluster;
use crate::compare::{self, Divergence, Replica};
use crate::output;

#[derive(Serialize)]
struct Verdict {
    consistent: bool,
    nodes: Vec<NodeLog>,
    divergence: Option<Divergence>,
}

#[derive(Serialize)]
struct NodeLog {
    name: String,
    /// Absent for a node that is down, and so was not compared.
    log_size: Option<u64>,
}

pub async fn run(args: ClusterArgs) -> Result<()> {
    let manifest = Cluster::open(&args.dir)?.manifest()?;
    let (mut replicas, mut nodes) = (Vec::new(), Vec::new());
    for node in &manifest.nodes {
        let mut log_size = None;
        if node.pid.is_some() {
            let replica = Replica::measure(&node.name, node.client()?).await;
            let replica = replica.with_context(|| format!("cannot read {}'s log", node.name))?;
            log_size = Some(replica.log_size);
            replicas.push(replica);
        }
        nodes.push(NodeLog { name: node.name.clone(), log_size });
    }
    ensure!(
        replicas.len() >= nodes.len().min(2),
        "only {} of {} nodes are running, too few to compare; start them with `localnet up`",
        replicas.len(),
        nodes.len()
    );

    let divergence = compare::logs(&replicas, 0, |_| {}).await?;
    let verdict = Verdict { consistent: divergence.is_none(), nodes, divergence };
    let printed = output::report(args.json, &verdict, verdict.text());
    match verdict.divergence {
        Some(divergence) => bail!("{divergence}; keep {} as it is, for diagnosis", args.dir.display()),
        None => printed,
    }
}

impl Verdict {
    fn text(&self) -> String {
        let rows = self.nodes.iter().map(|node| {
            let size = node.log_size.map(|size| format!("{size} entries"));
            [node.name.clone(), size.unwrap_or_else(|| "down, not compared".to_owned())]
        });
        let verdict = if self.consistent { "The logs agree." } else { "The logs DIVERGE." };
        format!("{}\n{verdict}", output::table(rows))
    }
}
