//! `clock`: sets the wall clock of one node or of all wrong, or right again.

use anyhow::{Result, anyhow, bail};
use clap::Args;
use serde_json::json;

use crate::cli::ClusterArgs;
use crate::cluster::{ClockOffset, Cluster};
use crate::output;

#[derive(Args)]
#[command(override_usage = "localnet clock [OPTIONS] <NODE|--all> <OFFSET>")]
pub struct ClockArgs {
    /// The node, such as node3. Leave it out with --all
    #[arg(allow_hyphen_values = true)]
    node: Option<String>,
    /// How far the clock is from this machine's, such as +1day or -10min; 0 puts it right
    #[arg(allow_hyphen_values = true)]
    offset: Option<String>,
    /// Set the clock of every node
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(ClockArgs { node, offset, all, cluster: args }: ClockArgs) -> Result<()> {
    // With --all the offset is the first word, and so stands in the node's place.
    let (node, offset) = match (all, node, offset) {
        (false, Some(node), Some(offset)) => (Some(node), offset),
        (true, Some(offset), None) => (None, offset),
        _ => bail!("give a node or --all, and then an offset, as in `localnet clock node3 +1day`"),
    };
    let offset: ClockOffset =
        offset.parse().map_err(|problem| anyhow!("`{offset}` is no offset: {problem}"))?;
    let cluster = Cluster::open(&args.dir)?;
    let (names, owner, target) = match &node {
        Some(node) => (vec![node.clone()], node.as_str(), node.as_str()),
        None => (cluster.manifest()?.names(), "Every node", "--all"),
    };
    cluster.set_clocks(&names, offset)?;
    let text = match offset.millis {
        0 => format!("{owner}'s clock is right."),
        _ => format!("{owner}'s clock is off by {offset}. `localnet clock {target} 0` puts it right."),
    };
    output::report(args.json, &json!({ "clocks": cluster.manifest()?.created_with.faults.clocks }), text)
}
