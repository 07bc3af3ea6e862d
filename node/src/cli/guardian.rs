use std::{
    path::PathBuf,
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Result, anyhow};
use clap::{ArgGroup, Args, Subcommand};
use serde_json::json;
use sheaf_config::{Home, LinkAddress};
use sheaf_guardian::{LinkKeys, NewestEpoch};
use sheaf_keystore::SecretSource;
use sheaf_node::Credentials;
use sheaf_types::{Epoch, Waypoint};

use super::output::{Output, fields, note};

mod state;

#[derive(Subcommand)]
#[command(
    after_help = "Example:\n  sheaf init --home alice --set guardian=process\n  sheaf guardian run --home alice"
)]
pub enum GuardianCommand {
    /// Hold the signing keys for a node, until SIGTERM or Ctrl-C
    #[command(after_help = "Example:\n  sheaf guardian run --home alice")]
    Run(At),
    /// Show the guardian's epoch, waypoint and watermarks
    #[command(after_help = "Example:\n  sheaf guardian state --home alice")]
    State(Reporting),
    /// Bind a new guardian to the network with this waypoint, so that it trusts no other
    Provision(Provision),
    /// Replace a lost, damaged or outdated record; the validator then sits out until a new epoch
    Recover(Recover),
    /// Move the guardian and operator.json to a home of their own, which the node reaches over TLS
    Split(Split),
    /// Print the public keys that a node and its guardian pin
    #[command(after_help = "Example:\n  sheaf guardian link-keys --home alice")]
    LinkKeys(Reporting),
    /// Encrypt the signing keys under the passphrase in custody.passphrase_file or SHEAF_GUARDIAN_PASSPHRASE
    #[command(
        after_help = "Example:\n  sheaf guardian encrypt --home alice --old-passphrase-file last-year.txt"
    )]
    Encrypt {
        #[command(flatten)]
        at: At,
        /// Holds the present passphrase, if the keys have one
        #[arg(long, value_name = "FILE")]
        old_passphrase_file: Option<PathBuf>,
    },
    /// Move a stopped guardian's keys and record to the Vault that node.toml names
    #[command(after_help = "Example:\n  sheaf guardian move-to-vault --home alice")]
    MoveToVault(At),
}

#[derive(Args)]
pub struct At {
    /// The node's directory, or the guardian's if it has its own
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
}

#[derive(Args)]
pub struct Reporting {
    #[command(flatten)]
    at: At,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
#[command(after_help = "Example:\n  sheaf guardian provision --home alice --waypoint 0:5d44…bd41")]
pub struct Provision {
    #[command(flatten)]
    reporting: Reporting,
    /// All that is trusted: the genesis.json in the home must lead to it
    #[arg(long, value_name = "LOG_SIZE:HASH")]
    waypoint: Waypoint,
    /// The HTTP API of any node, to prove the epochs up to a waypoint that is not the first
    #[arg(long, value_name = "URL")]
    node: Option<String>,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Args)]
#[command(
    group(ArgGroup::new("newest").required(true).args(["node", "epoch"])),
    after_help = "Example:\n  sheaf guardian recover --home alice --node http://bob.example.org:7100 --node http://carol.example.org:7100"
)]
pub struct Recover {
    #[command(flatten)]
    reporting: Reporting,
    /// The HTTP API of a node that is up to date; repeatable
    #[arg(long, value_name = "URL")]
    node: Vec<String>,
    /// The network's current epoch, if no node can be reached
    #[arg(long, value_name = "N")]
    epoch: Option<u64>,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  sheaf guardian split --home alice --out alice-guardian --address vault-host.example.org:7200"
)]
pub struct Split {
    #[command(flatten)]
    at: At,
    /// The guardian's new directory, on the same file system
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Where the node reaches the guardian
    #[arg(long, value_name = "HOST:PORT")]
    address: String,
    /// What the guardian listens on [default: --address]
    #[arg(long, value_name = "IP:PORT")]
    listen: Option<String>,
}

impl GuardianCommand {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        match self {
            Self::Run(at) => sheaf_guardian::run(&at.home)?,
            Self::State(Reporting { at, json }) => state::report(&Home::new(at.home), json, output)?,
            Self::Provision(command) => command.execute(output)?,
            Self::Recover(command) => command.execute(output)?,
            Self::Split(command) => command.execute()?,
            Self::LinkKeys(Reporting { at, json }) => {
                let home = Home::new(at.home);
                home.load_config()?;
                let keys = LinkKeys::read(&home)?;
                let keys = [
                    ("node_key", keys.node),
                    ("guardian_key", keys.guardian),
                    ("execution_key", keys.execution),
                ];
                let rows: Vec<_> =
                    keys.iter().filter_map(|(name, key)| Some((*name, key.as_ref()?.to_string()))).collect();
                output.report(json, &serde_json::Value::from_iter(rows.clone()), &fields(&rows))?;
            }
            Self::Encrypt { at, old_passphrase_file } => {
                let (home, old) =
                    (Home::new(at.home), old_passphrase_file.map(SecretSource::passphrase_file));
                sheaf_guardian::set_passphrase(&home, &home.load_config()?, old.as_ref())?;
                note(
                    "The signing keys are encrypted. The store has no older version of them, but backups are as they were.",
                );
            }
            Self::MoveToVault(at) => {
                let home = Home::new(at.home);
                sheaf_guardian::move_to_vault(&home, &home.load_config()?)?;
                note("The keys and the record are in Vault, and their files are deleted.");
            }
        }
        Ok(())
    }
}

impl Provision {
    fn execute(self, output: &mut Output) -> Result<()> {
        let home = Home::new(self.reporting.at.home);
        let node = self.node.map(|url| self.credentials.client(&url)).transpose()?;
        let state = sheaf_guardian::provision(&home, &home.load_config()?, self.waypoint, node.as_ref())?;
        let value = json!({ "epoch": state.epoch, "waypoint": state.waypoint });
        let waypoint = state.waypoint.unwrap_or(self.waypoint);
        let text = fields(&[("epoch", state.epoch.to_string()), ("waypoint", waypoint.to_string())]);
        output.report(self.reporting.json, &value, &text)?;
        note("\nThe guardian follows this network, and refuses any other.");
        Ok(())
    }
}

impl Recover {
    fn execute(self, output: &mut Output) -> Result<()> {
        let home = Home::new(self.reporting.at.home);
        let config = home.load_config()?;
        let recovery = match self.epoch {
            Some(epoch) => sheaf_guardian::recover(&home, &config, &NewestEpoch::Given(Epoch(epoch)))?,
            None => {
                sheaf_guardian::recover_from_nodes(&home, &config, &self.credentials.clients(&self.node)?)?
            }
        };
        let value = json!({ "after_epoch": recovery.epoch, "after_time_ms": recovery.time_ms });
        let text = format!(
            "Recovered. Start the guardian: it signs again in the first epoch after {} that opens after {}.",
            recovery.epoch,
            date(recovery.time_ms)
        );
        output.report(self.reporting.json, &value, &text)
    }
}

impl Split {
    fn execute(self) -> Result<()> {
        let over_tls = |text: &str| match text.parse() {
            Ok(address @ LinkAddress::Tls(_)) => Ok(address),
            _ => Err(anyhow!("`{text}` is not HOST:PORT")),
        };
        let (dial, listen) =
            (over_tls(&self.address)?, over_tls(self.listen.as_ref().unwrap_or(&self.address))?);
        let guardian = Home::new(&self.out);
        sheaf_guardian::split(&Home::new(&self.at.home), &guardian, dial, listen)?;
        let (node, out) = (self.at.home.display(), self.out.display());
        note(&format!("{node} holds no signing key now, and can go to the node's host."));
        if guardian.operator_key_path().exists() {
            note(&format!(
                "operator.json can replace every key, so it has moved to {}. Take it offline from there.",
                guardian.operator_key_path().display()
            ));
        }
        note(&format!(
            "If the guardian is new, bind it with `sheaf guardian provision --home {out} --waypoint WAYPOINT`.\n\
             Start it with `sheaf guardian run --home {out}`."
        ));
        Ok(())
    }
}

fn date(time_ms: u64) -> String {
    /// The start of the year 10000, which RFC 3339 cannot write.
    const END_OF_DATES_MS: u64 = 253_402_300_800_000;
    match time_ms < END_OF_DATES_MS {
        true => humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(time_ms)).to_string(),
        false => format!("{time_ms} ms"),
    }
}
