//! `localnet export`: fresh homes, and the files that deploy them on real hosts.

mod compose;
mod files;
mod kubernetes;
mod names;
mod network;
mod systemd;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum, value_parser};
use serde_json::json;
use sheaf_config::Override;

use self::files::Draft;
use self::network::{Network, Settings};
use crate::output;

const DEFAULT_NODES: usize = 4;
const MAX_NODES: u16 = 100;
const DEFAULT_IMAGE: &str = concat!("sheaf:", env!("CARGO_PKG_VERSION"));

#[derive(Args)]
pub struct ExportArgs {
    /// What will run the nodes
    #[arg(long)]
    format: Format,
    /// How many validators [default: 4, or one for each host]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=i64::from(MAX_NODES)))]
    nodes: Option<u16>,
    /// For systemd: each validator's DNS name or IP address
    #[arg(long, value_name = "HOST,…", value_delimiter = ',', value_parser = names::parse_host)]
    hosts: Vec<String>,
    /// For Compose and Kubernetes: the image built from the Dockerfile [default: sheaf:VERSION]
    #[arg(long, value_parser = names::parse_image)]
    image: Option<String>,
    /// The chain id, which also names the Compose project or the Kubernetes objects
    #[arg(long, default_value = "sheaf", value_parser = names::parse_network)]
    name: String,
    /// A genesis parameter or a node setting; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// The directory to create
    #[arg(long, value_name = "DIR", default_value = "deploy")]
    out: PathBuf,
    /// Print the result as one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Format {
    Compose,
    Kubernetes,
    Systemd,
}

pub fn run(args: ExportArgs) -> Result<()> {
    let hosts = args.hosts()?;
    let settings = match args.format {
        Format::Systemd => Settings::for_hosts(&hosts, &args.set)?,
        Format::Compose | Format::Kubernetes => Settings::for_containers(&args.set)?,
    };
    let draft = Draft::new(&args.out)?;
    let network = Network::create(draft.path(), &args.name, &hosts, settings)?;
    let steps = args.write_deployment(draft.path(), &network)?;
    draft.publish()?;

    let (genesis, out) = (&network.genesis, args.out.display().to_string());
    let nodes = genesis.validators.iter().map(|node| json!({ "name": node.name, "address": node.address }));
    let value = json!({
        "out": out,
        "chain_id": genesis.chain_id,
        "waypoint": genesis.waypoint(),
        "nodes": nodes.collect::<Vec<_>>(),
    });
    output::report(args.json, &value, genesis.waypoint())?;
    output::progress(format_args!(
        "\nWrote {out}, which holds every key of the network. Move operators/ offline: no node reads it.\n{steps}"
    ));
    Ok(())
}

impl ExportArgs {
    /// Where each validator is dialled.
    fn hosts(&self) -> Result<Vec<String>> {
        let nodes = self.nodes.map(usize::from);
        if self.format != Format::Systemd {
            ensure!(
                self.hosts.is_empty(),
                "--hosts is for systemd, as containers are named for you; leave it out"
            );
        }
        let indexes = 0..nodes.unwrap_or(DEFAULT_NODES);
        match self.format {
            Format::Compose => Ok(indexes.map(network::node_name).collect()),
            Format::Kubernetes => Ok(indexes.map(|index| kubernetes::host(&self.name, index)).collect()),
            Format::Systemd => self.given_hosts(nodes),
        }
    }

    fn given_hosts(&self, nodes: Option<usize>) -> Result<Vec<String>> {
        let (hosts, count) = (&self.hosts, self.hosts.len());
        ensure!(self.image.is_none(), "--image is for containers; leave it out");
        ensure!(
            count > 0,
            "systemd needs the validators' addresses; give --hosts a.example.org,b.example.org"
        );
        ensure!(count <= usize::from(MAX_NODES), "--hosts lists {count} validators; the most is {MAX_NODES}");
        if let Some(nodes) = nodes {
            ensure!(
                nodes == count,
                "--nodes is {nodes} but --hosts lists {count}; give one host for each node"
            );
        }
        for (index, host) in hosts.iter().enumerate() {
            ensure!(!hosts[..index].contains(host), "--hosts lists {host} twice; each node needs its own");
        }
        Ok(hosts.clone())
    }

    /// Returns what the user does next.
    fn write_deployment(&self, dir: &Path, network: &Network) -> Result<String> {
        let image = self.image.as_deref().unwrap_or(DEFAULT_IMAGE);
        match self.format {
            Format::Compose => compose::write(dir, network, image),
            Format::Kubernetes => kubernetes::write(dir, network, image),
            Format::Systemd => systemd::write(dir, network),
        }
    }
}
