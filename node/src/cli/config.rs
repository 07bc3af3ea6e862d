use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use sheaf_config::{ConfigError, Home};

use super::{
    genesis::waypoint,
    output::{Output, note},
};

const EXAMPLE: &str = "Example:\n  sheaf config check --home alice";

#[derive(Subcommand)]
#[command(after_help = EXAMPLE)]
pub enum ConfigCommand {
    /// Validate node.toml, the keys and the genesis, and print the effective configuration
    #[command(after_help = EXAMPLE)]
    Check {
        /// The node's directory
        #[arg(long, value_name = "DIR")]
        home: PathBuf,
        /// Print the configuration as JSON
        #[arg(long)]
        json: bool,
    },
}

impl ConfigCommand {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        let Self::Check { home, json } = self;
        let home = Home::new(home);
        let config = home.load_config()?;
        home.load_identity()?;
        home.load_signing_keys()?;
        match home.load_genesis() {
            Ok(genesis) => {
                let name = &genesis.validators[home.find_in_genesis(&genesis)?].name;
                note(&format!(
                    "Valid: {name} on chain {}, waypoint {}.",
                    genesis.chain_id,
                    waypoint(&genesis)
                ));
            }
            // A home is without one from `init` until every validator has sent its file in.
            Err(missing @ ConfigError::Missing { .. }) => note(&format!("warning: {missing}")),
            Err(error) => return Err(error.into()),
        }
        output.report(json, &config.to_json(), config.to_toml().trim_end())
    }
}
