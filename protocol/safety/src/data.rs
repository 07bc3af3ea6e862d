//! The record of what a guardian has signed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Epoch, Slot, Timeout, View, Vote, decode, encode};

const VERSION: u32 = 1;

/// No field has a default: a watermark that silently became zero would let a validator contradict itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SafetyData {
    /// The genesis hash; `None` until the first signature, as keys are made before the genesis is.
    pub(crate) chain: Option<Digest>,
    pub(crate) epoch: Epoch,
    /// Nothing is signed for this slot or an earlier one, so their records can go.
    pub(crate) floor: Slot,
    pub(crate) slots: BTreeMap<Slot, SlotRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SlotRecord {
    /// The digest of the roots of the block that was signed.
    pub proposal: Option<Digest>,
    pub last_vote: Option<Vote>,
    pub last_timeout: Option<Timeout>,
    /// The highest view whose value a ticket has shown. No timeout may name a lower one.
    pub preferred_view: View,
}

impl SlotRecord {
    pub const UNTOUCHED: Self =
        Self { proposal: None, last_vote: None, last_timeout: None, preferred_view: View::FIRST };
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum LoadError {
    #[error("it is truncated")]
    Truncated,
    #[error("it has version {0}, and this build reads version {VERSION}")]
    UnknownVersion(u32),
    #[error("it is corrupt: its checksum does not match")]
    Checksum,
    #[error("it is malformed: {0}")]
    Malformed(String),
}

impl SafetyData {
    /// For keys that have never signed anything. Never a substitute for a record that was lost.
    pub fn for_new_keys() -> Self {
        Self { chain: None, epoch: Epoch(0), floor: Slot::GENESIS, slots: BTreeMap::new() }
    }

    /// The version as a little-endian `u32`, the checksum, then the BCS form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let body = encode(self);
        [&VERSION.to_le_bytes()[..], &checksum(&body), &body].concat()
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, LoadError> {
        let (version, rest) = bytes.split_first_chunk().ok_or(LoadError::Truncated)?;
        let version = u32::from_le_bytes(*version);
        if version != VERSION {
            return Err(LoadError::UnknownVersion(version));
        }
        let (stored_checksum, body) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
        if *stored_checksum != checksum(body) {
            return Err(LoadError::Checksum);
        }
        let data: Self = decode(body).map_err(|error| LoadError::Malformed(error.to_string()))?;
        match data.slots.iter().find(|(slot, record)| !data.is_in_place(**slot, record)) {
            Some((slot, _)) => {
                Err(LoadError::Malformed(format!("the record for slot {slot} is out of place")))
            }
            None => Ok(data),
        }
    }

    fn is_in_place(&self, slot: Slot, record: &SlotRecord) -> bool {
        self.chain.is_some()
            && slot > self.floor
            && record.preferred_view >= View::FIRST
            && record.last_vote.as_ref().is_none_or(|vote| vote.position.slot == slot)
            && record.last_timeout.as_ref().is_none_or(|timeout| timeout.slot() == slot)
    }
}

fn checksum(body: &[u8]) -> [u8; 32] {
    Digest::of_bytes("sheaf/safety-data", body).0
}
