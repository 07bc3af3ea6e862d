//! The command line. Each command's arguments sit in its own file, with the code that runs it.

mod config;
mod evidence;
mod genesis;
mod init;
mod log;
mod output;
mod query;
mod remote;
mod status;
mod tx;

#[cfg(test)]
mod tests;

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::{Parser, Subcommand};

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
    /// Check a node's configuration
    #[command(subcommand)]
    Config(config::ConfigCommand),
    /// Run a validator until SIGTERM or Ctrl-C
    #[command(after_help = "Example:\n  sheaf run --home alice")]
    Run {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
    },
    /// Submit a transaction and wait for it to commit
    Tx(tx::Tx),
    /// Read a key of the kv application, or find a transaction
    Query(query::Query),
    /// Print the committed transactions in order
    Log(log::Log),
    /// Show a node's position and connections
    Status(status::Status),
    /// Fetch and verify proofs that validators have equivocated
    Evidence(evidence::Evidence),
}

impl Command {
    fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Init(command) => command.execute(output),
            Self::Genesis(command) => command.execute(output),
            Self::Config(command) => command.execute(output),
            Self::Run { home } => sheaf_node::run(&home),
            Self::Tx(command) => remote::block_on(command.execute(output)),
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
