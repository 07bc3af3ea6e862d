//! `stop`, `start`, `down` and `reset`. Each succeeds if there is nothing left for it to do.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, Goal, Kind, Manner, find_node_bin};
use crate::interrupt::Interrupt;
use crate::output;

#[derive(Args)]
pub struct StopArgs {
    /// A node, its guardian or its application: node3, node3-guardian or node3-app
    node: String,
    /// Send SIGKILL in place of SIGTERM, as in a crash
    #[arg(long)]
    kill: bool,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Args)]
pub struct StartArgs {
    /// A node, which starts with its guardian and application, or one of those: node3, node3-guardian or node3-app
    node: String,
    /// A `sheaf` binary that this node alone runs from now on, as for trying an upgrade
    #[arg(long, value_name = "PATH")]
    node_bin: Option<PathBuf>,
    /// How long the node may take to answer
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = humantime::parse_duration)]
    ready_timeout: Duration,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn stop(args: StopArgs) -> Result<()> {
    let cluster = Cluster::open(&args.cluster.dir)?;
    let service = cluster.manifest()?.service(&args.node)?;
    let manner = if args.kill { Manner::Kill } else { Manner::Graceful };
    let stopped = cluster.stop(&[service], manner)?;
    let outcome = if stopped.is_empty() { "was already down" } else { "is down" };
    output::report(args.cluster.json, &json!({ "stopped": stopped }), format_args!("{} {outcome}", args.node))
}

pub async fn start(args: StartArgs) -> Result<()> {
    let mut interrupt = Interrupt::catch()?;
    let cluster = Cluster::open(&args.cluster.dir)?;
    let before = cluster.manifest()?;
    let service = before.service(&args.node)?;
    let services = match service.kind {
        Kind::Node => before.node(&service.node)?.services(),
        Kind::Guardian | Kind::Application | Kind::Dashboard => vec![service.clone()],
    };
    if let Some(path) = &args.node_bin {
        cluster.switch_node_bin(&service, find_node_bin(path)?)?;
    }
    let started = cluster.start(&services, Goal::Answering, args.ready_timeout, &mut interrupt).await;
    if started.is_err() && args.node_bin.is_some() {
        cluster.restore_node_bin(before.node(&service.node)?)?;
    }
    started?;

    let manifest = cluster.manifest()?;
    let node = manifest.node(&service.node)?;
    let outcome = if before.pid(&service).is_some() { "was already running" } else { "is running" };
    let place = if service.kind == Kind::Node { format!(" at {}", node.api) } else { String::new() };
    output::report(args.cluster.json, node, format_args!("{} {outcome}{place}", service.name))
}

pub fn down(args: ClusterArgs) -> Result<()> {
    let stopped = Cluster::open(&args.dir)?.down(Manner::Graceful)?;
    let text = format!("The cluster is down. Its data stays in {}.", args.dir.display());
    output::report(args.json, &json!({ "stopped": stopped }), text)
}

pub fn reset(args: ClusterArgs) -> Result<()> {
    let removed = Cluster::exists(&args.dir);
    if removed {
        Cluster::open(&args.dir)?.remove()?;
    }
    let outcome = if removed { "Removed the cluster" } else { "There is no cluster to remove" };
    output::report(
        args.json,
        &json!({ "removed": removed }),
        format_args!("{outcome} in {}.", args.dir.display()),
    )
}
