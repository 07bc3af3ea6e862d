//! The document that founds a network.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    Committee, Digest, Ed25519Key, Epoch, KeyError, KeyVerifier, ParameterError, Parameters, Signature,
    Stake, VoteKey,
};

const MAX_VALIDATORS: usize = 1024;
const MAX_NAME_LENGTH: usize = 64;
/// Keeps every sum of stakes, times three, inside a `u64`.
const MAX_TOTAL_STAKE: Stake = 1 << 62;

/// All that is public about a validator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Validator {
    pub name: String,
    pub stake: Stake,
    /// Where peers reach it: `host:port`, over UDP.
    pub address: String,
    /// Signs votes and timeouts.
    pub vote_key: VoteKey,
    pub proof_of_possession: Signature,
    /// Signs FEC sets.
    pub proposal_key: Ed25519Key,
    /// Authenticates connections.
    pub identity_key: Ed25519Key,
    /// Stands for the operator; its secret belongs offline.
    pub operator_key: Ed25519Key,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Genesis {
    pub version: u32,
    pub chain_id: String,
    pub parameters: Parameters,
    /// In the order of the opening ranking.
    pub validators: Vec<Validator>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum GenesisError {
    #[error("it has version {0}, and this build reads version {current}", current = Genesis::VERSION)]
    UnknownVersion(u32),
    #[error(
        "the name {0:?} must be 1 to {MAX_NAME_LENGTH} letters, digits, dots, dashes or underscores, and not begin with a dot"
    )]
    BadName(String),
    #[error(transparent)]
    Parameter(#[from] ParameterError),
    #[error("it has {0} validators, and must have 1 to {MAX_VALIDATORS}")]
    ValidatorCount(usize),
    #[error("validator {0} has no stake")]
    NoStake(String),
    #[error("the stakes add up to more than {MAX_TOTAL_STAKE}")]
    TooMuchStake,
    #[error("validator {validator} has the address {address:?}, which is not HOST:PORT")]
    BadAddress { validator: String, address: String },
    #[error("the `{field}` of validator {validator} is refused: {cause}")]
    BadKey { validator: String, field: &'static str, cause: KeyError },
    #[error("the `{field}` of validator {validator} is already in use")]
    Duplicate { validator: String, field: &'static str },
}

impl Validator {
    /// Checks all that does not depend on the other validators.
    pub fn validate(&self) -> Result<(), GenesisError> {
        self.verifying_keys().map(drop)
    }

    fn verifying_keys(
        &self,
    ) -> Result<(blst::min_sig::PublicKey, ed25519_dalek::VerifyingKey), GenesisError> {
        check_name(&self.name)?;
        if self.stake == 0 {
            return Err(GenesisError::NoStake(self.name.clone()));
        }
        if !is_address(&self.address) {
            let (validator, address) = (self.name.clone(), self.address.clone());
            return Err(GenesisError::BadAddress { validator, address });
        }
        let refused =
            |field| move |cause| GenesisError::BadKey { validator: self.name.clone(), field, cause };
        self.identity_key.validate().map_err(refused("identity_key"))?;
        self.operator_key.validate().map_err(refused("operator_key"))?;
        Ok((
            self.vote_key.validate(&self.proof_of_possession).map_err(refused("vote_key"))?,
            self.proposal_key.validate().map_err(refused("proposal_key"))?,
        ))
    }
}

impl Genesis {
    pub const VERSION: u32 = 1;

    pub fn new(chain_id: impl Into<String>, parameters: Parameters, validators: Vec<Validator>) -> Self {
        Self { version: Self::VERSION, chain_id: chain_id.into(), parameters, validators }
    }

    /// Names the network: every signature and every connection is bound to it.
    pub fn hash(&self) -> Digest {
        Digest::of("sheaf/genesis", self)
    }

    pub fn validate(&self) -> Result<(), GenesisError> {
        self.committee().map(drop)
    }

    /// Validates everything, every key included, and gives the first epoch's committee.
    pub fn committee(&self) -> Result<Committee, GenesisError> {
        if self.version != Self::VERSION {
            return Err(GenesisError::UnknownVersion(self.version));
        }
        check_name(&self.chain_id)?;
        self.parameters.validate()?;
        if !(1..=MAX_VALIDATORS).contains(&self.validators.len()) {
            return Err(GenesisError::ValidatorCount(self.validators.len()));
        }
        let keys = self.validators.iter().map(Validator::verifying_keys).collect::<Result<_, _>>()?;
        self.check_distinct()?;
        let stakes: Vec<Stake> = self.validators.iter().map(|validator| validator.stake).collect();
        if stakes.iter().fold(0, |sum: Stake, stake| sum.saturating_add(*stake)) > MAX_TOTAL_STAKE {
            return Err(GenesisError::TooMuchStake);
        }
        let verifier = Arc::new(KeyVerifier::new(keys));
        Ok(Committee::new(self.hash(), Epoch(0), self.parameters.clone(), stakes, verifier))
    }

    fn check_distinct(&self) -> Result<(), GenesisError> {
        let mut seen: HashSet<(&str, &[u8])> = HashSet::new();
        for validator in &self.validators {
            let fields = [
                ("name", validator.name.as_bytes()),
                ("address", validator.address.as_bytes()),
                ("vote_key", &validator.vote_key.0),
                ("proposal_key", &validator.proposal_key.0),
                ("identity_key", &validator.identity_key.0),
            ];
            if let Some((field, _)) = fields.into_iter().find(|field| !seen.insert(*field)) {
                return Err(GenesisError::Duplicate { validator: validator.name.clone(), field });
            }
        }
        Ok(())
    }
}

/// Names appear in logs, metrics and paths, so they hold nothing that needs escaping, and are never `..`.
fn check_name(name: &str) -> Result<(), GenesisError> {
    let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    if plain && !name.starts_with('.') && (1..=MAX_NAME_LENGTH).contains(&name.len()) {
        Ok(())
    } else {
        Err(GenesisError::BadName(name.to_owned()))
    }
}

fn is_address(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        (1..=255).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-[]:".contains(&byte))
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}
