use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::{Args, Subcommand};
use serde_json::json;
use sheaf_comet::Cadence;
use sheaf_config::{ConfigError, Home, Override, build_genesis, read_genesis, read_validator, write_genesis};
use sheaf_node::comet_genesis;
use sheaf_types::{Genesis, GenesisError, Parameters};

use super::output::{Output, note};

#[derive(Subcommand)]
#[command(after_help = "Example:\n  sheaf genesis build */validator.json\n  sheaf genesis verify")]
pub enum GenesisCommand {
    /// Build genesis.json from the validators' files, and print its waypoint
    Build(Build),
    /// Check a genesis.json and every key in it, and print its waypoint
    Verify(Verify),
}

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf genesis build */validator.json --chain-id demo --set delta=100ms")]
pub struct Build {
    /// Each validator's file from `sheaf init`, in the order of the opening ranking
    #[arg(value_name = "VALIDATOR.json", required = true)]
    validators: Vec<PathBuf>,
    /// The network's name
    #[arg(long, value_name = "NAME", default_value = "sheaf")]
    chain_id: String,
    /// A chain's own CometBFT or Cosmos SDK genesis, which gives the name and the stakes
    #[arg(long, value_name = "FILE", conflicts_with = "chain_id")]
    comet_genesis: Option<PathBuf>,
    /// The ledger time between that chain's heights [default: 1s]
    #[arg(long, value_name = "DURATION", requires = "comet_genesis", value_parser = comet_genesis::parse_interval)]
    height_interval: Option<Duration>,
    /// Let that chain stand still while it has no transactions
    #[arg(long, requires = "comet_genesis")]
    no_empty_heights: bool,
    /// A protocol parameter, such as pipeline_depth=8; repeatable
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<Override>,
    /// The file to write
    #[arg(long, value_name = "FILE", default_value = "genesis.json")]
    out: PathBuf,
    /// Replace the file even if it holds something else
    #[arg(long)]
    force: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf genesis verify --home alice")]
pub struct Verify {
    /// The file to check
    #[arg(default_value = "genesis.json")]
    file: PathBuf,
    /// Check this node's genesis.json instead
    #[arg(long, value_name = "DIR", conflicts_with = "file")]
    home: Option<PathBuf>,
    /// Fail unless the genesis has this waypoint
    #[arg(long, value_name = "0:HASH")]
    waypoint: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

impl GenesisCommand {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Build(command) => command.execute(output),
            Self::Verify(command) => command.execute(output),
        }
    }
}

impl Build {
    fn execute(self, output: &mut Output) -> Result<()> {
        let mut parameters = Parameters::for_new_network();
        for parameter in &self.set {
            parameter.apply_to_parameters(&mut parameters)?;
        }
        let mut validators: Vec<_> =
            self.validators.iter().map(|path| read_validator(path)).collect::<Result<_, _>>()?;
        let interval = self.height_interval.unwrap_or(Cadence::default().interval);
        let cadence = Cadence { interval, has_empty_heights: !self.no_empty_heights };
        let chain_id = match &self.comet_genesis {
            Some(path) => comet_genesis::import(path, cadence, &mut parameters, &mut validators)?,
            None => self.chain_id,
        };
        let genesis = build_genesis(&chain_id, parameters, validators).map_err(|error| match error {
            ConfigError::Genesis(GenesisError::Duplicate { field: field @ ("name" | "address"), .. }) => {
                anyhow!("{error}; give each validator.json once, with its own `{field}`")
            }
            _ => error.into(),
        })?;

        let out = self.out.display();
        let loses_nothing = !self.out.exists() || read_genesis(&self.out).is_ok_and(|old| old == genesis);
        ensure!(
            loses_nothing || self.force,
            "{out} exists and is not this genesis; choose another --out, or pass --force"
        );
        write_genesis(&self.out, &genesis)?;
        note(&format!("Wrote {out}: {}. Copy it to every node's home.", summary(&genesis)));
        if let Some(path) = &self.comet_genesis {
            note(&format!("Copy {} there too, as comet_genesis.json.", path.display()));
        }
        report(&genesis, self.json, output)
    }
}

impl Verify {
    fn execute(self, output: &mut Output) -> Result<()> {
        let path = self.home.map_or(self.file, |home| Home::new(home).genesis_path());
        let genesis = read_genesis(&path)?;
        let (path, actual) = (path.display(), waypoint(&genesis));
        if let Some(expected) = self.waypoint {
            ensure!(
                expected.parse().is_ok_and(|expected| genesis.waypoint() == expected),
                "{path} has the waypoint {actual}, not {expected}; get the file again from whoever built it"
            );
        }
        note(&format!("{path} is valid: {}.", summary(&genesis)));
        report(&genesis, self.json, output)
    }
}

pub fn waypoint(genesis: &Genesis) -> String {
    genesis.waypoint().to_string()
}

fn summary(genesis: &Genesis) -> String {
    let count = genesis.validators.len();
    format!("chain {} with {count} validator{}", genesis.chain_id, if count == 1 { "" } else { "s" })
}

fn report(genesis: &Genesis, json: bool, output: &mut Output) -> Result<()> {
    let waypoint = waypoint(genesis);
    let names: Vec<_> = genesis.validators.iter().map(|validator| &validator.name).collect();
    let value = json!({ "chain_id": genesis.chain_id, "waypoint": waypoint, "validators": names, "parameters": genesis.parameters });
    output.report(json, &value, &waypoint)
}
