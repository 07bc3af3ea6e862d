//! A system transaction as operators see it: a file, and a description of what they sign.

mod signers;

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sheaf_config::read_operator_key;
use sheaf_types::{Change, Ed25519Key, Order, Parameters, SystemTransaction, Validator};

pub use self::signers::Signers;
use super::{json_file, output::fields};

const MAX_FILE_BYTES: u64 = 8 << 20;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChangeFile {
    version: u32,
    pub transaction: SystemTransaction,
}

impl ChangeFile {
    pub fn new(transaction: SystemTransaction) -> Self {
        Self { version: json_file::VERSION, transaction }
    }

    /// Refuses one that was edited after it was signed, as the network would.
    pub fn read(path: &Path) -> Result<Self> {
        let file: Self = json_file::read(path, "change", MAX_FILE_BYTES)?;
        let message = file.transaction.message();
        for approval in &file.transaction.approvals {
            ensure!(
                approval.operator_key.has_signed(&message, &approval.signature),
                "{} has changed since operator {} signed it; get it again from whoever wrote it",
                path.display(),
                approval.operator_key
            );
        }
        Ok(file)
    }

    pub fn sign(&mut self, operator_keys: &[PathBuf]) -> Result<()> {
        for path in operator_keys {
            let seed = read_operator_key(path)?;
            // The entry came from a node, which must not be able to slip in an operator of its own.
            if let Order::Rotation(validator) = &self.transaction.order {
                ensure_operates(&Ed25519Key::from_seed(&seed), path, validator)?;
            }
            self.transaction.approve(&seed);
        }
        Ok(())
    }

    /// All that a signature covers, and who has signed: by name if the `signers` are known.
    pub fn describe(&self, signers: Option<&Signers>) -> String {
        let SystemTransaction { genesis, sequence, order, approvals } = &self.transaction;
        let mut rows =
            vec![("genesis".to_owned(), genesis.to_string()), ("sequence".to_owned(), sequence.to_string())];
        match order {
            Order::Motion(changes) => rows.extend(changes.iter().flat_map(change_rows)),
            Order::Rotation(validator) => {
                rows.push(("rotate".to_owned(), validator.name.clone()));
                rows.extend(key_rows(validator));
            }
        }
        match signers {
            Some(signers) => rows.extend(signers.rows(&self.transaction)),
            None => rows.extend(
                approvals.iter().map(|approval| ("signed by".to_owned(), approval.operator_key.to_string())),
            ),
        }
        fields(&rows.iter().map(|(label, value)| (label.as_str(), value.clone())).collect::<Vec<_>>())
    }
}

pub fn ensure_operates(key: &Ed25519Key, path: &Path, validator: &Validator) -> Result<()> {
    ensure!(
        *key == validator.operator_key,
        "{} is not the operator key {} that is given for {}; use that validator's operator.json",
        path.display(),
        validator.operator_key,
        validator.name
    );
    Ok(())
}

fn change_rows(change: &Change) -> Vec<(String, String)> {
    let (verb, object, details) = match change {
        Change::Add(new) => ("add", format!("{} with stake {}", new.name, new.stake), key_rows(new)),
        Change::Remove { name } => ("remove", name.clone(), Vec::new()),
        Change::SetStake { name, stake } => ("set stake", format!("of {name} to {stake}"), Vec::new()),
        Change::SetParameters(parameters) => {
            ("set", "all the parameters".to_owned(), parameter_rows(parameters))
        }
        Change::EndEpoch => ("end", "the epoch now".to_owned(), Vec::new()),
    };
    [vec![(verb.to_owned(), object)], details].concat()
}

fn key_rows(validator: &Validator) -> Vec<(String, String)> {
    let rows = [
        ("address", validator.address.clone()),
        ("vote key", validator.vote_key.to_string()),
        ("proposal key", validator.proposal_key.to_string()),
        ("identity key", validator.identity_key.to_string()),
        ("operator key", validator.operator_key.to_string()),
    ];
    rows.into_iter().map(|(label, value)| (format!("  {label}"), value)).collect()
}

fn parameter_rows(parameters: &Parameters) -> Vec<(String, String)> {
    let Ok(Value::Object(all)) = serde_json::to_value(parameters) else { return Vec::new() };
    let show = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    all.iter().map(|(key, value)| (format!("  {key}"), show(value))).collect()
}
