//! System transactions, by which operators change the validators and the parameters.

use serde::{Deserialize, Serialize};

use crate::{
    DecodeError, Digest, Ed25519Key, Ed25519Signature, Parameters, Stake, Validator, decode, encode,
};

/// One part of a motion. It takes effect when the next epoch begins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Change {
    /// With a stake of 0 it is only registered.
    Add(Box<Validator>),
    Remove {
        name: String,
    },
    /// A stake of 0 takes it out of the set, and leaves it registered.
    SetStake {
        name: String,
        #[cfg_attr(feature = "openapi", schema(value_type = u64))]
        stake: Stake,
    },
    SetParameters(Parameters),
    /// Ends the epoch now, as if its time were up.
    EndEpoch,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Order {
    /// Needs the operators of a quorum of stake. All its changes are made, or none.
    Motion(Vec<Change>),
    /// Gives the validator of that name these keys and this address; its stake stays. Needs its operator.
    Rotation(Box<Validator>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Approval {
    pub operator_key: Ed25519Key,
    pub signature: Ed25519Signature,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct SystemTransaction {
    pub genesis: Digest,
    /// The charter's `motion_sequence`, or the validator's entry in its `rotation_sequences`.
    pub sequence: u64,
    pub order: Order,
    pub approvals: Vec<Approval>,
}

impl SystemTransaction {
    /// Tells one from the application's transactions in a block. The last byte is the format's version.
    pub const PREFIX: &[u8; 16] = b"\xffsheaf/system\x00\x00\x01";
    /// Later ones in a block are ignored, which bounds the signatures that a proposer can have checked.
    pub const MAX_PER_BLOCK: usize = 2;

    pub fn new(genesis: Digest, sequence: u64, order: Order) -> Self {
        Self { genesis, sequence, order, approvals: Vec::new() }
    }

    /// Whether a transaction is kept from the log and the application, as a system transaction of any version.
    pub fn is_one(transaction: &[u8]) -> bool {
        transaction.starts_with(&Self::PREFIX[..Self::PREFIX.len() - 1])
    }

    /// What each operator signs.
    pub fn message(&self) -> Vec<u8> {
        encode(&("sheaf/system", self.genesis, self.sequence, Digest::of("sheaf/order", &self.order)))
    }

    /// Adds the signature of the operator whose secret is `seed`, in place of any that it gave before.
    pub fn approve(&mut self, seed: &[u8; 32]) {
        let (operator_key, signature) =
            (Ed25519Key::from_seed(seed), Ed25519Signature::new(seed, &self.message()));
        self.approvals.retain(|approval| approval.operator_key != operator_key);
        self.approvals.push(Approval { operator_key, signature });
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        [&Self::PREFIX[..], &encode(self)].concat()
    }

    pub fn from_bytes(transaction: &[u8]) -> Result<Self, DecodeError> {
        decode(transaction.strip_prefix(Self::PREFIX).unwrap_or_default())
    }
}
