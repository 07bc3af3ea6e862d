//! The command line. Each command's arguments sit in its own file, with the code that runs it.

mod addresses;
mod change;
mod config;
mod db;
mod evidence;
mod genesis;
mod guardian;
mod init;
mod join;
mod json_file;
mod log;
mod output;
mod params;
mod propose;
mod query;
mod remote;
mod rotate;
mod snapshot;
mod status;
mod tx;
mod validator;
mod verify_tx;

#[cfg(test)]
mod tests;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use sheaf_node::Hooks;

use output::{Output, OutputClosed};

/// A leaderless Byzantine-fault-tolerant consensus node
#[derive(Parser)]
#[command(name = "sheaf", version, after_help = EXAMPLE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLE: &str = "Example, a network of one:
  sheaf init --home solo
  sheaf genesis build solo/validator.json --out solo/genesis.json
  sheaf run --home solo &
  sheaf tx colour=green
  sheaf query colour";

#[derive(Subcommand)]
enum Command {
    /// Create a validator's home: keys, node.toml and a public validator.json
    Init(init::Init),
    /// Build or check a network's genesis.json
    #[command(subcommand)]
    Genesis(genesis::GenesisCommand),
    /// Set a home up for a running network, trusting only a waypoint
    Join(join::Join),
    /// Check a node's configuration
    #[command(subcommand)]
    Config(config::ConfigCommand),
    /// Run a validator or an observer until SIGTERM or Ctrl-C
    #[command(
        after_help = "Example:\n  sheaf run --home alice\n  sheaf run --home alice --stop-at-slot 500000"
    )]
    Run {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// Stop once this slot is applied, in place of `stop_at_slot` in node.toml
        #[arg(long, value_name = "SLOT", value_parser = clap::value_parser!(u64).range(1..))]
        stop_at_slot: Option<u64>,
    },
    /// Run or look after the process that holds the signing keys
    #[command(subcommand)]
    Guardian(guardian::GuardianCommand),
    /// Change the validators, their stakes or their keys
    #[command(subcommand)]
    Validator(validator::ValidatorCommand),
    /// Change the protocol's parameters
    #[command(subcommand)]
    Params(params::ParamsCommand),
    /// Submit a transaction and wait for it to commit
    Tx(tx::Tx),
    /// Prove that a transaction is in the log, trusting only a waypoint
    VerifyTx(verify_tx::VerifyTx),
    /// Ask the application for a key, or find a transaction
    Query(query::Query),
    /// Print the committed transactions in order
    Log(log::Log),
    /// Show a node's position and connections, and fail if it has a problem
    Status(status::Status),
    /// Fetch and verify proofs that validators have equivocated
    Evidence(evidence::Evidence),
    /// Move a stopped node's state through a file
    #[command(subcommand)]
    Snapshot(snapshot::SnapshotCommand),
    /// Check or roll back a stopped node's database
    #[command(subcommand)]
    Db(db::DbCommand),
    /// Print a script that completes this command in a shell
    #[command(after_help = "Example:\n  source <(sheaf completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Init(command) => command.execute(output),
            Self::Genesis(command) => command.execute(output),
            Self::Join(command) => remote::block_on(command.execute(output)),
            Self::Config(command) => command.execute(output),
            Self::Run { home, stop_at_slot } => {
                sheaf_node::run_with_hooks(&home, Hooks { stop_at_slot, ..Hooks::default() })
            }
            Self::Guardian(command) => command.execute(output),
            Self::Snapshot(command) => command.execute(output),
            Self::Db(command) => command.execute(output),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "sheaf", &mut script);
                output.raw(&script)
            }
            Self::Tx(command) => remote::block_on(command.execute(output)),
            Self::VerifyTx(command) => remote::block_on(command.execute(output)),
            Self::Validator(command) => remote::block_on(command.execute(output)),
            Self::Params(command) => remote::block_on(command.execute(output)),
            Self::Query(command) => remote::block_on(command.execute(output)),
            Self::Log(command) => remote::block_on(command.execute(output)),
            Self::Evidence(command) => remote::block_on(command.execute(output)),
            Self::Status(command) => remote::block_on(command.execute(output)),
        }
    }
}

pub fn main() -> ExitCode {
    match Cli::parse().command.execute(&mut Output::stdout(&mut std::io::stdout())) {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.is::<OutputClosed>() => ExitCode::SUCCESS,
        Err(error) => {
            output::note(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
