//! New keys for a validator. The old ones are kept, as they sign until the epoch ends.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::{Deserialize, Serialize};
use sheaf_client::Charters;
use sheaf_config::{Home, read_operator_key};
use sheaf_types::{Change, Ed25519Key, Order, Signature, SystemTransaction, Validator, VoteKey};

use super::{
    change::{ChangeFile, Signers, ensure_operates},
    json_file,
    output::{Output, fields, note},
    propose::Proposal,
};

const MAX_KEYS_FILE_BYTES: u64 = 1 << 16;

const EXAMPLE: &str = "Example:
  sheaf validator rotate-key --home alice --identity --operator-key operator.json

At once, which needs the operators of a quorum of stake:
  sheaf validator rotate-key --home alice --now --out change.json

With the guardian on another host:
  guardian$ sheaf validator new-keys --home guardian --out new-keys.json
  node$     sheaf validator rotate-key --home alice --keys new-keys.json --out change.json";

#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub struct RotateKey {
    /// The node's directory
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// Use the signing keys from `sheaf validator new-keys` instead of making them here
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Leave the signing keys as they are
    #[arg(long, conflicts_with = "keys")]
    keep_signing_keys: bool,
    /// Make a new identity key too
    #[arg(long)]
    identity: bool,
    /// Where other validators are to reach this one
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<String>,
    /// End the epoch too, so that the keys take effect at once; needs the operators of a quorum of stake
    #[arg(long)]
    now: bool,
    #[command(flatten)]
    proposal: Proposal,
}

#[derive(Args)]
#[command(after_help = EXAMPLE)]
pub struct NewKeys {
    /// The guardian's directory
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
    /// The new file for the public keys
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct PublicKeys {
    version: u32,
    vote_key: VoteKey,
    proof_of_possession: Signature,
    proposal_key: Ed25519Key,
}

impl RotateKey {
    pub async fn execute(mut self, output: &mut Output<'_>) -> Result<()> {
        ensure!(
            !self.keep_signing_keys || self.identity || self.address.is_some(),
            "that would change nothing; add --identity or --address"
        );
        let (home, charters) = (Home::new(&self.home), self.proposal.begin().await?);
        let mut validator = own_entry(&home, &charters)?;
        let sequence = next_sequence(&validator.name, &charters)?;
        validator.address = self.address.unwrap_or(validator.address);
        // No key is made until all else has been checked.
        validator.validate()?;
        let ending = self.now.then(|| prepare_ending(&self.proposal, &charters)).transpose()?;
        keep_own_operator(&mut self.proposal.operator_key, &validator, self.now)?;

        if !self.keep_signing_keys {
            let PublicKeys { vote_key, proof_of_possession, proposal_key, .. } = match &self.keys {
                Some(path) => {
                    json_file::read(path, "file from `sheaf validator new-keys`", MAX_KEYS_FILE_BYTES)?
                }
                None => add_keys(&home)?,
            };
            validator = Validator { vote_key, proof_of_possession, proposal_key, ..validator };
            validator.validate()?;
        }
        if self.identity {
            validator.identity_key = home.stage_identity()?;
        }
        let order = Order::Rotation(validator.into());
        self.proposal
            .finish(SystemTransaction::new(charters.genesis, sequence, order), &charters, output)
            .await?;
        match ending {
            Some(ending) => finish_ending(&ending, &self.proposal, &charters).await,
            None => Ok(()),
        }
    }
}

/// Leaves only the keys of the validator's own operator. Others may be given only to end the epoch.
fn keep_own_operator(paths: &mut Vec<PathBuf>, validator: &Validator, allows_others: bool) -> Result<()> {
    let mut refusal = None;
    for path in std::mem::take(paths) {
        match ensure_operates(&Ed25519Key::from_seed(&*read_operator_key(&path)?), &path, validator) {
            Ok(()) => paths.push(path),
            Err(error) => refusal = Some(error),
        }
    }
    refusal.filter(|_| paths.is_empty() || !allows_others).map_or(Ok(()), Err)
}

/// Signs the motion that ends the epoch. It is a change of its own, as one operator cannot end an epoch.
fn prepare_ending(proposal: &Proposal, charters: &Charters) -> Result<ChangeFile> {
    let order = Order::Motion(vec![Change::EndEpoch]);
    let mut ending =
        ChangeFile::new(SystemTransaction::new(charters.genesis, charters.next.motion_sequence, order));
    ending.sign(&proposal.operator_key)?;
    if let Some(out) = &proposal.out {
        return json_file::ensure_absent(&ending_path(out)).map(|()| ending);
    }
    let operators: Vec<_> =
        ending.transaction.approvals.iter().map(|approval| approval.operator_key).collect();
    let (held, quorum) = Signers::of(charters).weigh(&operators);
    ensure!(
        held >= quorum,
        "--now ends the epoch, for which these operators hold {held} stake and a quorum is {quorum}; give more \
         --operator-key files, use --out to collect signatures, or leave --now out"
    );
    Ok(ending)
}

async fn finish_ending(ending: &ChangeFile, proposal: &Proposal, charters: &Charters) -> Result<()> {
    let Some(out) = &proposal.out else {
        let submitted = proposal.remote.client()?.submit_system(&ending.transaction).await;
        submitted.context("the rotation has committed and holds from the next epoch, but --now failed")?;
        return Ok(());
    };
    let path = ending_path(out);
    json_file::create(&path, ending)?;
    Signers::of(charters).write_beside(&path)?;
    note(&format!(
        "Wrote {} too, which ends the epoch. A quorum signs that one, and it is submitted second.",
        path.display()
    ));
    Ok(())
}

fn ending_path(out: &Path) -> PathBuf {
    out.with_extension("end-epoch.json")
}

impl NewKeys {
    pub fn execute(self, output: &mut Output) -> Result<()> {
        json_file::ensure_absent(&self.out)?;
        let keys = add_keys(&Home::new(self.home))?;
        json_file::create(&self.out, &keys)?;
        let text = fields(&[
            ("vote key", keys.vote_key.to_string()),
            ("proposal key", keys.proposal_key.to_string()),
        ]);
        output.report(self.json, &keys, &text)?;
        note(&format!(
            "\n{} holds no secret. On the node's host, give it to `sheaf validator rotate-key --keys`.",
            self.out.display()
        ));
        Ok(())
    }
}

fn add_keys(home: &Home) -> Result<PublicKeys> {
    ensure!(
        home.guardian_dir().is_dir(),
        "{} holds no guardian; run `sheaf validator new-keys` in the guardian's own home, and give its file \
         to `sheaf validator rotate-key --keys`",
        home.path().display()
    );
    let (vote_key, proof_of_possession, proposal_key) = sheaf_guardian::add_keys(home, &home.load_config()?)?;
    Ok(PublicKeys { version: json_file::VERSION, vote_key, proof_of_possession, proposal_key })
}

fn own_entry(home: &Home, charters: &Charters) -> Result<Validator> {
    let path = home.path().display();
    ensure!(
        home.load_genesis()?.hash() == charters.genesis,
        "the node is not of the network of {path}; check --node"
    );
    let keys: Vec<_> = home.load_identities()?.iter().map(Ed25519Key::from_seed).collect();
    let own = charters.next.registered().find(|validator| keys.contains(&validator.identity_key));
    own.cloned().with_context(|| {
        format!("no validator has the identity key of {path}; add it with `sheaf validator add`")
    })
}

fn next_sequence(name: &str, charters: &Charters) -> Result<u64> {
    let sequence = charters.next.rotation_sequences.get(name);
    let unspent = sequence.filter(|_| sequence == charters.current.rotation_sequences.get(name));
    unspent
        .copied()
        .with_context(|| format!("{name} has been added or has rotated in this epoch; wait for the next"))
}
