use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;

use super::status::Survey;
use crate::cli::ClusterArgs;
use crate::cluster::{Blueprint, Cluster, ClusterOptions, CosmosOptions, Goal, Manifest, Manner};
use crate::interrupt::Interrupt;
use crate::output;

const REFRESH: Duration = Duration::from_secs(1);

#[derive(Args)]
pub struct UpArgs {
    #[command(flatten)]
    options: ClusterOptions,
    /// Return once the cluster is ready, and leave it running
    #[arg(long, short)]
    detach: bool,
    /// The network's name [default: localnet- and a random number]
    #[arg(long, value_name = "ID")]
    chain_id: Option<String>,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    cosmos: CosmosOptions,
}

pub async fn run(args: UpArgs) -> Result<()> {
    let mut interrupt = Interrupt::catch()?;
    let cluster = create_or_resume(&args)?;
    cluster
        .start(&cluster.manifest()?.services(), Goal::Ready, args.options.ready_timeout, &mut interrupt)
        .await?;
    if let Err(error) = interrupt.guard(cluster.start_dashboard()).await {
        cluster.down(Manner::Graceful)?;
        return Err(error);
    }

    let manifest = cluster.manifest()?;
    let greeted = output::report(args.cluster.json, &manifest, greeting(&manifest));
    if args.detach {
        let program = std::env::args_os().next().unwrap_or_default();
        let words = [&program.to_string_lossy(), "down", "--dir", &args.cluster.dir.to_string_lossy()];
        output::progress(format_args!("To stop it: {}", shlex::try_join(words)?));
        return greeted;
    }

    output::progress("Ctrl-C stops every node.\n");
    let watched = tokio::select! {
        outcome = async { greeted?; watch(&cluster).await } => outcome,
        () = interrupt.arrived() => Ok(()),
    };
    // A `reset` elsewhere pulls the directory from under the watch, which is no failure.
    if !Cluster::exists(cluster.dir()) {
        return Ok(());
    }
    cluster.down(Manner::Graceful)?;
    output::progress(format_args!("\nStopped. The data stays in {}.", args.cluster.dir.display()));
    watched
}

fn create_or_resume(args: &UpArgs) -> Result<Cluster> {
    let (dir, options, cosmos) = (&args.cluster.dir, &args.options, args.cosmos.cosmos()?);
    // Each node of a chain gets its own application's address as its home is made.
    let blueprint = options.blueprint(if cosmos.is_some() { "none" } else { "kv" })?;
    let (blueprint, node_bin) =
        (Blueprint { chain_id: args.chain_id.clone(), cosmos, ..blueprint }, options.node_bin()?);
    let shown = dir.display();
    let cluster = if Cluster::exists(dir) {
        let cluster = Cluster::open(dir)?;
        let manifest = cluster.manifest()?;
        if let Some(conflict) =
            options.conflict_with(&manifest.created_with).or_else(|| chain_conflict(&blueprint, &manifest))
        {
            bail!(
                "the cluster in {shown} {conflict}; leave that option out to resume it, use another --dir, \
                 or remove it with `localnet reset --dir {shown}`"
            );
        }
        if let Some(sides) = manifest.partition_in_words() {
            bail!(
                "a partition cuts {sides}, so the cluster cannot be ready; run `localnet heal --dir {shown}`, \
                 or start a single node with `localnet start`"
            );
        }
        // Unlike the other faults, a node's slowness can change during the cluster's life.
        let slow = options.faults.delays.slow()?;
        slow.iter().try_for_each(|(node, delay)| cluster.slow(node, *delay)).context("--slow")?;
        output::progress(format_args!("Resuming the cluster in {shown}"));
        cluster
    } else {
        options.faults.delays.slow_among(blueprint.stakes.len())?;
        output::progress(format_args!("Creating a cluster of {} in {shown}", blueprint.stakes.len()));
        Cluster::create(dir, blueprint)?
    };
    if let Some(program) = node_bin {
        cluster.set_node_bin(program)?;
    }
    Ok(cluster)
}

fn chain_conflict(asked: &Blueprint, manifest: &Manifest) -> Option<String> {
    if let Some(id) = asked.chain_id.as_ref().filter(|id| **id != manifest.chain_id) {
        return Some(format!("has the chain id {}, not {id}", manifest.chain_id));
    }
    let differs = asked.cosmos.is_some() && asked.cosmos != manifest.created_with.cosmos;
    differs.then(|| "was not created with this --cosmos and these options for it".into())
}

/// Shows how to use a Cosmos SDK chain, if the cluster runs one.
fn chain_greeting(manifest: &Manifest) -> Option<String> {
    let ([sender, receiver, ..], app) = (&manifest.accounts[..], manifest.nodes.first()?.app.as_ref()?)
    else {
        return None;
    };
    let amount = format!("1000{}", manifest.denom.as_ref()?);
    Some(format!(
        "Each node's address is its CometBFT RPC too. The first has gRPC at {}, and REST at {}.\n\n\
         The account {}, {}, has funds. Send some, and see them arrive at the next height:\n\n  {}\n  {}\n",
        app.grpc,
        app.rest,
        sender.name,
        sender.address,
        manifest.cosmos_command(&[
            "tx",
            "bank",
            "send",
            &sender.name,
            &receiver.address,
            &amount,
            "--yes"
        ])?,
        manifest.cosmos_command(&["query", "bank", "balances", &receiver.address])?,
    ))
}

fn greeting(manifest: &Manifest) -> String {
    let nodes = manifest.nodes.iter().map(|node| [format!("  {}", node.name), node.api.clone()]);
    let addresses =
        output::table(nodes.chain(manifest.dashboard.clone().map(|url| ["  dashboard".into(), url])));
    let (Some(first), Some(last)) = (manifest.honest().next(), manifest.honest().last()) else {
        return addresses;
    };
    let faults: String = manifest.faults_in_words().iter().map(|line| format!("{line}\n")).collect();
    let gap = if faults.is_empty() { "" } else { "\n" };
    if let Some(usage) = chain_greeting(manifest) {
        return format!("{} is ready.\n\n{addresses}\n\n{faults}{gap}{usage}", manifest.chain_id);
    }
    let read = if manifest.created_with.app == "none" { "/v1/log?from=0" } else { "/v1/kv/hello" };
    format!(
        "{} is ready.\n\n{addresses}\n\n{faults}{gap}Commit a transaction on one node, and read it from another:\n\n  \
         curl -d 'hello=world' '{}/v1/tx?wait=commit'\n  curl '{}{read}'\n",
        manifest.chain_id, first.api, last.api
    )
}

/// Shows live status until `down` is run. A terminal is redrawn in place; a file gets a new table
/// only when a node changes state.
async fn watch(cluster: &Cluster) -> Result<()> {
    let on_terminal = io::stderr().is_terminal();
    let mut shown: Option<Survey> = None;
    loop {
        let manifest = cluster.manifest()?;
        if manifest.down {
            return Ok(());
        }
        let survey = Survey::take(&manifest).await;
        match &shown {
            Some(last) if on_terminal => {
                let lines = last.table().lines().count();
                // Wrapping is off, as a wrapped line would upset the next count.
                writeln!(io::stderr(), "\x1b[{lines}F\x1b[J\x1b[?7l{}\x1b[?7h", survey.table())?;
            }
            Some(last) if last.states().eq(survey.states()) => {}
            _ => output::progress(survey.table()),
        }
        shown = Some(survey);
        tokio::time::sleep(REFRESH).await;
    }
}
