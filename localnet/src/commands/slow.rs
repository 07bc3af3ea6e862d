//! `slow`: makes one node's packets late, or prompt again.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use humantime::format_duration;
use serde_json::json;

use crate::cli::ClusterArgs;
use crate::cluster::Cluster;
use crate::delays::parse_delay;
use crate::output;

#[derive(Args)]
pub struct SlowArgs {
    /// The node, such as node3. It stays honest
    node: String,
    /// What to add to the delay of all that it sends to its peers, such as 300ms; 0ms ends it
    #[arg(value_parser = parse_delay)]
    delay: Duration,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn run(SlowArgs { node, delay, cluster: args }: SlowArgs) -> Result<()> {
    let cluster = Cluster::open(&args.dir)?;
    cluster.slow(&node, delay)?;
    let text = match delay.is_zero() {
        true => format!("{node} is not slow."),
        false => {
            format!("{node} is slow by {}. `localnet slow {node} 0ms` ends that.", format_duration(delay))
        }
    };
    output::report(args.json, &json!({ "slow": cluster.manifest()?.created_with.faults.slow }), text)
}
