//! `byzantine`: restarts one node with a faulty behaviour, or without one.

use std::time::Duration;

use anyhow::Result;
use clap::Args;
use serde_json::json;

use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, Faults, Goal, Misbehaviour};
use crate::governance::{Government, Seats};
use crate::interrupt::Interrupt;
use crate::output;

/// The word for no faulty behaviour.
pub const HONEST: &str = "none";

#[derive(Args)]
pub struct ByzantineArgs {
    /// The node, such as node3
    node: String,
    #[arg(value_parser = parse_behaviour)]
    #[arg(help = format!("What it does from now on; `none` makes it honest [behaviours: {}]", Misbehaviour::names()))]
    behaviour: Behaviour,
    /// How long the node may take to answer again
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = humantime::parse_duration)]
    ready_timeout: Duration,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Clap would take a bare `Option` for an argument that may be left out.
#[derive(Clone, Copy)]
struct Behaviour(Option<Misbehaviour>);

pub async fn run(args: ByzantineArgs) -> Result<()> {
    let (name, Behaviour(behaviour)) = (&args.node, args.behaviour);
    let mut interrupt = Interrupt::catch()?;
    let cluster = Cluster::open(&args.cluster.dir)?;
    let manifest = cluster.manifest()?;
    let services = manifest.node(name)?.services();
    // Stakes change, so the network is asked for them. Making a node honest is always safe, and needs no answer.
    let seats = match behaviour {
        Some(_) => Some(Seats::of(&Government::find(&manifest).await?.charters.current)),
        None => None,
    };
    let check = |faults: &Faults| {
        let is_byzantine = |name: &str| faults.byzantine.contains_key(name);
        seats.map_or(Ok(()), |seats| seats.ensure_few_faulty(is_byzantine))
    };
    if cluster.set_misbehaviour(name, behaviour, check)? {
        cluster.start(&services, Goal::Answering, args.ready_timeout, &mut interrupt).await?;
    }
    let text = match behaviour {
        Some(how) => format!("{name} is byzantine: {how}. `localnet byzantine {name} {HONEST}` ends that."),
        None => format!("{name} is honest."),
    };
    let byzantine = cluster.manifest()?.created_with.faults.byzantine;
    output::report(args.cluster.json, &json!({ "byzantine": byzantine }), text)
}

fn parse_behaviour(text: &str) -> Result<Behaviour, String> {
    let faulty = (text != HONEST).then(|| text.parse::<Misbehaviour>());
    faulty.transpose().map(Behaviour).map_err(|problem| format!("{problem}, or {HONEST}"))
}
