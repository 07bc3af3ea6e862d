//! CometBFT's consensus parameters, and what they allow in one block.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest as _, Sha256};
use tendermint_proto::google::protobuf::Duration;
use tendermint_proto::v0_38::types as proto;

use crate::{BadAnswer, Hash};

/// A `max_bytes` of -1 stands for this.
const LARGEST_BLOCK: i64 = 100 << 20;
/// CometBFT sets these many bytes aside for a block's framing, header and commit, and for each signature in that.
const BLOCK_OVERHEAD: u64 = 11 + 626 + 94;
const SIGNATURE_OVERHEAD: u64 = 112;
const NANOS_PER_SECOND: i64 = 1_000_000_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Params {
    pub max_bytes: i64,
    /// There is no limit if this is -1.
    pub max_gas: i64,
    pub evidence_max_age_blocks: i64,
    pub evidence_max_age_nanos: i64,
    pub evidence_max_bytes: i64,
    pub key_types: Vec<String>,
    pub app_version: u64,
}

/// The room for transactions in one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub bytes: u64,
    pub gas: Option<u64>,
}

impl Default for Params {
    /// These are CometBFT's defaults.
    fn default() -> Self {
        Self {
            max_bytes: 21 << 20,
            max_gas: -1,
            evidence_max_age_blocks: 100_000,
            evidence_max_age_nanos: 48 * 3600 * NANOS_PER_SECOND,
            evidence_max_bytes: 1 << 20,
            key_types: vec!["ed25519".into()],
            app_version: 0,
        }
    }
}

impl Params {
    /// Replaces each section that `update` has, as CometBFT does.
    pub fn updated(&self, update: &proto::ConsensusParams) -> Result<Self, BadAnswer> {
        let mut next = self.clone();
        if let Some(block) = &update.block {
            (next.max_bytes, next.max_gas) = (block.max_bytes, block.max_gas);
        }
        if let Some(evidence) = &update.evidence {
            let age = evidence.max_age_duration.unwrap_or_default();
            next.evidence_max_age_nanos =
                age.seconds.saturating_mul(NANOS_PER_SECOND).saturating_add(age.nanos.into());
            next.evidence_max_age_blocks = evidence.max_age_num_blocks;
            next.evidence_max_bytes = evidence.max_bytes;
        }
        if let Some(validator) = &update.validator {
            next.key_types = validator.pub_key_types.clone();
        }
        if let Some(version) = &update.version {
            next.app_version = version.app;
        }
        next.validate().map(|()| next)
    }

    pub(crate) fn validate(&self) -> Result<(), BadAnswer> {
        if self.max_bytes != -1 && !(1..=LARGEST_BLOCK).contains(&self.max_bytes) {
            let max_bytes = self.max_bytes;
            return Err(BadAnswer(format!(
                "`max_bytes` is {max_bytes}, and must be -1 or 1 to {LARGEST_BLOCK}"
            )));
        }
        if self.max_gas < -1 {
            return Err(BadAnswer(format!("`max_gas` is {}, and must be at least -1", self.max_gas)));
        }
        Ok(())
    }

    pub fn limits(&self, validators: usize) -> Limits {
        let max_bytes = u64::try_from(self.max_bytes).unwrap_or(LARGEST_BLOCK as u64);
        Limits {
            bytes: max_bytes.saturating_sub(BLOCK_OVERHEAD + SIGNATURE_OVERHEAD * validators as u64),
            gas: self.max_gas.try_into().ok(),
        }
    }

    pub(crate) fn evidence_max_age(&self) -> std::time::Duration {
        std::time::Duration::from_nanos(self.evidence_max_age_nanos.try_into().unwrap_or(0))
    }

    pub fn hash(&self) -> Hash {
        let hashed = proto::HashedParams { block_max_bytes: self.max_bytes, block_max_gas: self.max_gas };
        Sha256::digest(prost::Message::encode_to_vec(&hashed)).into()
    }

    pub fn to_proto(&self) -> proto::ConsensusParams {
        let age = Duration {
            seconds: self.evidence_max_age_nanos / NANOS_PER_SECOND,
            nanos: (self.evidence_max_age_nanos % NANOS_PER_SECOND) as i32,
        };
        proto::ConsensusParams {
            block: Some(proto::BlockParams { max_bytes: self.max_bytes, max_gas: self.max_gas }),
            evidence: Some(proto::EvidenceParams {
                max_age_num_blocks: self.evidence_max_age_blocks,
                max_age_duration: Some(age),
                max_bytes: self.evidence_max_bytes,
            }),
            validator: Some(proto::ValidatorParams { pub_key_types: self.key_types.clone() }),
            version: Some(proto::VersionParams { app: self.app_version }),
            abci: Some(proto::AbciParams::default()),
        }
    }

    /// Returns the sections that an update has, in the form of [`Params::to_json`].
    pub fn update_json(update: &proto::ConsensusParams) -> Option<Map<String, Value>> {
        let Value::Object(mut json) = Self::default().updated(update).ok()?.to_json() else { return None };
        let proto::ConsensusParams { block, evidence, validator, version, abci } = update;
        let sections = [
            ("block", block.is_some()),
            ("evidence", evidence.is_some()),
            ("validator", validator.is_some()),
            ("version", version.is_some()),
            ("abci", abci.is_some()),
        ];
        json.retain(|name, _| sections.contains(&(name.as_str(), true)));
        Some(json)
    }

    /// Returns the form that a genesis and the RPC have, in which numbers are text.
    pub fn to_json(&self) -> Value {
        json!({
            "block": { "max_bytes": self.max_bytes.to_string(), "max_gas": self.max_gas.to_string() },
            "evidence": {
                "max_age_num_blocks": self.evidence_max_age_blocks.to_string(),
                "max_age_duration": self.evidence_max_age_nanos.to_string(),
                "max_bytes": self.evidence_max_bytes.to_string(),
            },
            "validator": { "pub_key_types": self.key_types },
            "version": { "app": self.app_version.to_string() },
            "abci": { "vote_extensions_enable_height": "0" },
        })
    }
}

impl Limits {
    /// Returns what a transaction takes of [`Limits::bytes`], with its tag and length in the block's protobuf.
    pub fn size_of(transaction: &[u8]) -> u64 {
        (1 + prost::length_delimiter_len(transaction.len()) + transaction.len()) as u64
    }

    pub(crate) fn admits(&self, bytes: u64, gas: u64) -> bool {
        bytes <= self.bytes && self.gas.is_none_or(|most| gas <= most)
    }
}
