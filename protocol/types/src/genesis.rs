//! The document that founds a network.

use serde::{Deserialize, Serialize};

use crate::validator::{MAX_NAME_LENGTH, MAX_TOTAL_STAKE, MAX_VALIDATORS, check_name};
use crate::{
    CachedVerifier, Committee, Digest, KeyError, Opening, ParameterError, Parameters, Validator, Waypoint,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Genesis {
    pub version: u32,
    pub chain_id: String,
    pub parameters: Parameters,
    /// In the order of the opening ranking.
    pub validators: Vec<Validator>,
}

/// Why a genesis, or a later epoch's validators and parameters, are refused.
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
    #[error("the ranking does not list each validator once")]
    Ranking,
    #[error("the stakes add up to more than {MAX_TOTAL_STAKE}")]
    TooMuchStake,
    #[error("validator {validator} has the address {address:?}, which is not HOST:PORT")]
    BadAddress { validator: String, address: String },
    #[error("the `{field}` of validator {validator} is refused: {cause}")]
    BadKey { validator: String, field: &'static str, cause: KeyError },
    #[error("the `{field}` of validator {validator} is already in use")]
    Duplicate { validator: String, field: &'static str },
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

    pub fn waypoint(&self) -> Waypoint {
        Waypoint { log_size: 0, hash: self.hash() }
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
        self.validators.iter().take(MAX_VALIDATORS).try_for_each(Validator::validate)?;
        Committee::new(Opening::of_genesis(self), &CachedVerifier::default())
    }
}
