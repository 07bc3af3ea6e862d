use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use sheaf_config::{ConfigError, Home};
use sheaf_types::{Ed25519Key, Signer, SigningKeys, Validator};

use super::{
    addresses::is_ipv6,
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
        if is_guardian_only(&home) {
            note("This is a guardian's own home; `sheaf guardian state` checks its store.");
            return output.report(json, &config.to_json(), config.to_toml().trim_end());
        }
        for warning in sheaf_node::Access::load(&home, &config.api)?.warnings() {
            note(&format!("warning: {warning}"));
        }
        let identities = home.load_identities()?;
        home.load_execution_key()?;
        let signing_keys = sheaf_guardian::check(&home, &config)?;
        match home.load_genesis() {
            Ok(genesis) => {
                sheaf_node::comet_genesis::check(&home, &genesis)?;
                let name = home.own_name()?;
                let listed =
                    genesis.validators.iter().find(|validator| Some(&validator.name) == name.as_ref());
                if let Some(listed) = listed {
                    warn_of_other_keys(listed, &identities, signing_keys.as_deref());
                }
                if config.p2p.listen.is_ipv4()
                    && let Some(other) = genesis.validators.iter().find(|other| is_ipv6(&other.address))
                {
                    note(&format!(
                        "warning: {} has an IPv6 address, which this node cannot dial; set `p2p.listen` to \"[::]:{}\"",
                        other.name,
                        config.p2p.listen.port()
                    ));
                }
                let role = listed.map_or("an observer, until it is made a validator,", |listed| &listed.name);
                note(&format!(
                    "Valid: {role} on chain {}, waypoint {}.",
                    genesis.chain_id,
                    genesis.waypoint()
                ));
            }
            // A home is without one from `init` until every validator has sent its file in.
            Err(missing @ ConfigError::Missing { .. }) => note(&format!("warning: {missing}")),
            Err(error) => return Err(error.into()),
        }
        output.report(json, &config.to_json(), config.to_toml().trim_end())
    }
}

/// As `sheaf guardian split` makes it.
fn is_guardian_only(home: &Home) -> bool {
    home.guardian_dir().exists()
        && !home.validator_path().exists()
        && matches!(home.load_identity(), Err(ConfigError::Missing { .. }))
}

/// Only a warning, as a later epoch may list other keys.
fn warn_of_other_keys(listed: &Validator, identities: &[[u8; 32]], signing_keys: Option<&[SigningKeys]>) {
    let warn = |what: &str| {
        let name = &listed.name;
        note(&format!(
            "warning: this home lacks the {what} that the genesis gives {name}, which is right only after a rotation"
        ));
    };
    if !identities.iter().any(|seed| Ed25519Key::from_seed(seed) == listed.identity_key) {
        warn("identity key");
    }
    if signing_keys.is_some_and(|held| !held.iter().any(|keys| keys.signs_for(listed))) {
        warn("signing keys");
    }
}
