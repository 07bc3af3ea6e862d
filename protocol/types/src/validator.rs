//! Validators, and what a set of them must satisfy.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::{Charter, Ed25519Key, GenesisError, Signature, Stake, VoteKey};

pub(crate) const MAX_VALIDATORS: usize = 1024;
pub(crate) const MAX_NAME_LENGTH: usize = 64;
/// Keeps every sum of stakes, times three, inside a `u64`.
pub(crate) const MAX_TOTAL_STAKE: Stake = 1 << 62;

/// All that is public about a validator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Validator {
    pub name: String,
    #[cfg_attr(feature = "openapi", schema(value_type = u64))]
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

impl Validator {
    /// Checks all that does not depend on its stake or on the other validators, every key included.
    pub fn validate(&self) -> Result<(), GenesisError> {
        check_name(&self.name)?;
        if !is_address(&self.address) {
            let (validator, address) = (self.name.clone(), self.address.clone());
            return Err(GenesisError::BadAddress { validator, address });
        }
        self.identity_key.validate().map_err(self.refuse("identity_key"))?;
        self.operator_key.validate().map_err(self.refuse("operator_key"))?;
        self.vote_key.validate(&self.proof_of_possession).map_err(self.refuse("vote_key"))?;
        self.proposal_key.validate().map(drop).map_err(self.refuse("proposal_key"))
    }

    /// Says whether the two have a name, an address or a key in common, and so cannot be registered together.
    pub fn clashes_with(&self, other: &Self) -> bool {
        self.unique_fields().into_iter().zip(other.unique_fields()).any(|(ours, theirs)| ours == theirs)
    }

    fn unique_fields(&self) -> [(&'static str, &[u8]); 5] {
        [
            ("name", self.name.as_bytes()),
            ("address", self.address.as_bytes()),
            ("vote_key", &self.vote_key.0),
            ("proposal_key", &self.proposal_key.0),
            ("identity_key", &self.identity_key.0),
        ]
    }

    pub(crate) fn refuse(&self, field: &'static str) -> impl FnOnce(crate::KeyError) -> GenesisError {
        move |cause| GenesisError::BadKey { validator: self.name.clone(), field, cause }
    }
}

impl Charter {
    /// Checks all but each validator's own keys, which are checked once, as it enters.
    pub fn validate(&self) -> Result<(), GenesisError> {
        self.parameters.validate()?;
        let registered = self.registered().count();
        if self.validators.is_empty() {
            return Err(GenesisError::ValidatorCount(0));
        }
        if registered > MAX_VALIDATORS {
            return Err(GenesisError::ValidatorCount(registered));
        }
        if let Some(idle) = self.validators.iter().find(|validator| validator.stake == 0) {
            return Err(GenesisError::NoStake(idle.name.clone()));
        }
        self.check_distinct()?;
        let total = self.validators.iter().fold(0, |sum: Stake, next| sum.saturating_add(next.stake));
        if total > MAX_TOTAL_STAKE { Err(GenesisError::TooMuchStake) } else { Ok(()) }
    }

    fn check_distinct(&self) -> Result<(), GenesisError> {
        let mut seen: HashSet<(&str, &[u8])> = HashSet::new();
        for validator in self.registered() {
            if let Some((field, _)) = validator.unique_fields().into_iter().find(|field| !seen.insert(*field))
            {
                return Err(GenesisError::Duplicate { validator: validator.name.clone(), field });
            }
        }
        Ok(())
    }
}

/// Names appear in logs, metrics and paths, so they hold nothing that needs escaping, and are never `..`.
pub(crate) fn check_name(name: &str) -> Result<(), GenesisError> {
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
            // Leading zeros could make it as long as a transaction, and every later checkpoint with it.
            && port.len() <= 5
            && port.parse::<u16>().is_ok_and(|port| port != 0)
    })
}
