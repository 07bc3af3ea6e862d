//! Whose operator keys are whose, so that a change shows names and stake.
//!
//! The list is kept beside a change file and not in it, as earlier builds must still be able to sign that file.
//! No signature covers it, and the network counts for itself.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use sheaf_client::{Charters, Client};
use sheaf_config::read_genesis;
use sheaf_types::{Digest, Ed25519Key, Order, Stake, SystemTransaction, Validator};

use super::MAX_FILE_BYTES;
use crate::cli::json_file;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Signers {
    version: u32,
    genesis: Digest,
    epoch: u64,
    validators: Vec<Signer>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Signer {
    name: String,
    stake: Stake,
    operator_key: Ed25519Key,
}

impl Signers {
    pub fn of(charters: &Charters) -> Self {
        Self::new(charters.genesis, charters.epoch, charters.current.registered())
    }

    fn new<'a>(genesis: Digest, epoch: u64, validators: impl Iterator<Item = &'a Validator>) -> Self {
        let signer = |each: &Validator| Signer {
            name: each.name.clone(),
            stake: each.stake,
            operator_key: each.operator_key,
        };
        Self { version: json_file::VERSION, genesis, epoch, validators: validators.map(signer).collect() }
    }

    /// Asks `node` if one is named. Otherwise it takes the list beside the change file, or else the genesis beside
    /// an operator's key.
    pub async fn find(
        genesis: Digest,
        node: Option<Client>,
        change: &Path,
        operator_keys: &[PathBuf],
    ) -> Result<Option<Self>> {
        if let Some(node) = node {
            let (charters, url) = (node.charters().await?, node.url());
            ensure!(
                charters.genesis == genesis,
                "{url} is not of the network that this change is for; check --node"
            );
            return Ok(Some(Self::of(&charters)));
        }
        let listed =
            json_file::read::<Self>(&Self::path_beside(change), "list of signers", MAX_FILE_BYTES).ok();
        let founders =
            operator_keys.iter().filter_map(|key| read_genesis(&key.with_file_name("genesis.json")).ok());
        let founders = founders.map(|found| Self::new(found.hash(), 0, found.validators.iter()));
        Ok(listed.into_iter().chain(founders).find(|signers| signers.genesis == genesis))
    }

    pub fn write_beside(&self, change: &Path) -> Result<()> {
        json_file::replace(&Self::path_beside(change), self)
    }

    fn path_beside(change: &Path) -> PathBuf {
        change.with_extension("signers.json")
    }

    /// Returns the stake that these operators hold, and the stake of a quorum.
    pub fn weigh(&self, operators: &[Ed25519Key]) -> (u128, u128) {
        let stake = |signer: &Signer| u128::from(signer.stake);
        let held = self.validators.iter().filter(|signer| operators.contains(&signer.operator_key));
        (held.map(stake).sum(), 2 * self.validators.iter().map(stake).sum::<u128>() / 3 + 1)
    }

    /// Says who has signed, and for a motion how far that is from a quorum.
    pub(super) fn rows(&self, transaction: &SystemTransaction) -> Vec<(String, String)> {
        let signed: Vec<_> = transaction.approvals.iter().map(|approval| approval.operator_key).collect();
        let names = |is_wanted: &dyn Fn(&Signer) -> bool| {
            let wanted = self.validators.iter().filter(|signer| is_wanted(signer));
            wanted
                .map(|signer| format!("{} (stake {})", signer.name, signer.stake))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let mut rows = Vec::new();
        for key in &signed {
            let owners = names(&|signer| signer.operator_key == *key);
            let owners = if owners.is_empty() { "no validator's operator" } else { &owners };
            rows.push(("signed by".to_owned(), format!("{owners}, with key {key}")));
        }
        if let Order::Motion(_) = transaction.order {
            let ((held, quorum), epoch) = (self.weigh(&signed), self.epoch);
            rows.push((
                "signed stake".to_owned(),
                format!("{held} of the {quorum} needed, as of epoch {epoch}"),
            ));
            if held < quorum {
                let others = names(&|signer| signer.stake > 0 && !signed.contains(&signer.operator_key));
                rows.push(("yet to sign".to_owned(), others));
            }
        }
        rows
    }
}
