use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Subcommand;
use sheaf_client::Charters;
use sheaf_config::read_validator;
use sheaf_types::{Change, Stake, Validator};

use super::{
    change::{ChangeFile, Signers},
    json_file,
    output::{Output, note},
    propose::{Motion, submit},
    remote::{Remote, SignersSource},
    rotate::{NewKeys, RotateKey},
};

const EXAMPLE: &str = "Example, with operators who sign one after another:
  sheaf validator add erin/validator.json --out change.json
  sheaf validator sign change.json --operator-key alice/operator.json
  sheaf validator sign change.json --operator-key bob/operator.json
  sheaf validator submit change.json";

#[derive(Subcommand)]
#[command(after_help = EXAMPLE)]
pub enum ValidatorCommand {
    /// Add a validator; needs the operators of a quorum of stake
    #[command(after_help = "Example:\n  sheaf validator add erin/validator.json --out change.json")]
    Add {
        /// Its file from `sheaf init`
        #[arg(value_name = "VALIDATOR.json")]
        file: PathBuf,
        /// Its voting weight, or 0 only to register it [default: the file's]
        #[arg(long)]
        stake: Option<Stake>,
        #[command(flatten)]
        motion: Motion,
    },
    /// Remove a validator; needs the operators of a quorum of stake
    #[command(after_help = "Example:\n  sheaf validator remove dave --now --out change.json")]
    Remove {
        /// The validator's name
        name: String,
        #[command(flatten)]
        motion: Motion,
    },
    /// Change a validator's stake; needs the operators of a quorum of stake
    #[command(after_help = "Example:\n  sheaf validator set-stake bob 5 --operator-key alice/operator.json")]
    SetStake {
        /// The validator's name
        name: String,
        /// Its voting weight; 0 takes it out of the set and leaves it registered
        stake: Stake,
        #[command(flatten)]
        motion: Motion,
    },
    /// Give a validator new keys or a new address; needs its own operator
    RotateKey(RotateKey),
    /// On a separate guardian's host, make signing keys for `rotate-key --keys`
    NewKeys(NewKeys),
    /// Print what a change file would do, and who has signed it; needs no node
    #[command(after_help = "Example:\n  sheaf validator show change.json")]
    Show {
        /// The file from --out
        file: PathBuf,
        #[command(flatten)]
        node: SignersSource,
        /// Print the change as JSON
        #[arg(long)]
        json: bool,
    },
    /// Add operators' signatures to a change file, and print what they cover; needs no node
    #[command(after_help = "Example:\n  sheaf validator sign change.json --operator-key alice/operator.json")]
    Sign {
        /// The file from --out, which is updated
        file: PathBuf,
        /// An operator.json to sign with; repeatable
        #[arg(long, value_name = "FILE", required = true)]
        operator_key: Vec<PathBuf>,
        #[command(flatten)]
        node: SignersSource,
        /// Print the change as JSON
        #[arg(long)]
        json: bool,
    },
    /// Submit a signed change file and wait for it to commit
    #[command(after_help = "Example:\n  sheaf validator submit change.json --node http://127.0.0.1:7100")]
    Submit {
        /// The file from --out
        file: PathBuf,
        #[command(flatten)]
        remote: Remote,
        /// Print the result as JSON
        #[arg(long)]
        json: bool,
    },
}

impl ValidatorCommand {
    pub async fn execute(self, output: &mut Output<'_>) -> Result<()> {
        match self {
            Self::Add { file, stake, motion } => {
                let new = read_validator(&file)?;
                let new = Validator { stake: stake.unwrap_or(new.stake), ..new };
                motion.make(|_| Ok(Change::Add(new.into())), output).await
            }
            Self::Remove { name, motion } => {
                motion.make(|charters| Ok(Change::Remove { name: known(name, charters)? }), output).await
            }
            Self::SetStake { name, stake, motion } => {
                motion
                    .make(|charters| Ok(Change::SetStake { name: known(name, charters)?, stake }), output)
                    .await
            }
            Self::RotateKey(command) => command.execute(output).await,
            Self::NewKeys(command) => command.execute(output),
            Self::Show { file, node, json } => {
                let change = ChangeFile::read(&file)?;
                let signers = Signers::find(change.transaction.genesis, node.client()?, &file, &[]).await?;
                show(&change, signers.as_ref(), json, output)
            }
            Self::Sign { file, operator_key, node, json } => {
                let mut change = ChangeFile::read(&file)?;
                let genesis = change.transaction.genesis;
                let signers = Signers::find(genesis, node.client()?, &file, &operator_key).await?;
                change.sign(&operator_key)?;
                json_file::replace(&file, &change)?;
                show(&change, signers.as_ref(), json, output)
            }
            Self::Submit { file, remote, json } => {
                submit(&ChangeFile::read(&file)?, &remote.client()?, json, output).await
            }
        }
    }
}

fn show(change: &ChangeFile, signers: Option<&Signers>, json: bool, output: &mut Output) -> Result<()> {
    output.report(json, change, &change.describe(signers))?;
    if signers.is_none() && !json {
        note("\nFor names and stakes, add --node, or keep the change's .signers.json file beside it.");
    }
    Ok(())
}

/// Catches a typo before the operators have all signed it.
fn known(name: String, charters: &Charters) -> Result<String> {
    let names: Vec<_> = charters.next.registered().map(|validator| validator.name.as_str()).collect();
    let missing = format!("there is no validator {name:?}; the names are {}", names.join(", "));
    names.contains(&name.as_str()).then_some(name).context(missing)
}
