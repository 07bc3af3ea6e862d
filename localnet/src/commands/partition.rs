//! `partition` and `heal`.

use std::collections::BTreeSet;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use crate::cli::ClusterArgs;
use crate::cluster::Cluster;
use crate::output;

#[derive(Args)]
pub struct PartitionArgs {
    /// The nodes on one side; they still reach each other
    #[arg(required = true, value_name = "NODE,…", value_delimiter = ',', num_args = 1, action = clap::ArgAction::Set)]
    nodes: Vec<String>,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn partition(args: PartitionArgs) -> Result<()> {
    apply(&args.cluster, args.nodes.into_iter().collect())
}

pub fn heal(args: ClusterArgs) -> Result<()> {
    apply(&args, BTreeSet::new())
}

fn apply(args: &ClusterArgs, side: BTreeSet<String>) -> Result<()> {
    let cluster = Cluster::open(&args.dir)?;
    cluster.partition(side)?;
    let manifest = cluster.manifest()?;
    let text = match manifest.partition_in_words() {
        Some(sides) => format!("Cut {sides}. `localnet heal` joins them again."),
        None => "No node is cut off.".to_owned(),
    };
    output::report(args.json, &json!({ "partition": manifest.partition }), text)
}
