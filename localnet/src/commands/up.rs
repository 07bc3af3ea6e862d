use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;

use super::status::Survey;
use crate::cli::ClusterArgs;
use crate::cluster::{Cluster, ClusterOptions, Goal, Manifest, Manner};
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
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub async fn run(args: UpArgs) -> Result<()> {
    let mut interrupt = Interrupt::catch()?;
    let cluster = create_or_resume(&args.cluster.dir, &args.options)?;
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

fn create_or_resume(dir: &Path, options: &ClusterOptions) -> Result<Cluster> {
    let (blueprint, node_bin) = (options.blueprint("kv")?, options.node_bin()?);
    let shown = dir.display();
    let cluster = if Cluster::exists(dir) {
        let cluster = Cluster::open(dir)?;
        let manifest = cluster.manifest()?;
        if let Some(conflict) = options.conflict_with(&manifest.created_with) {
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

fn greeting(manifest: &Manifest) -> String {
    let nodes = manifest.nodes.iter().map(|node| [format!("  {}", node.name), node.api.clone()]);
    let addresses =
        output::table(nodes.chain(manifest.dashboard.clone().map(|url| ["  dashboard".into(), url])));
    let (Some(first), Some(last)) = (manifest.honest().next(), manifest.honest().last()) else {
        return addresses;
    };
    let faults: String = manifest.faults_in_words().iter().map(|line| format!("{line}\n")).collect();
    let gap = if faults.is_empty() { "" } else { "\n" };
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
