//! What an epoch starts from.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{
    Checkpoint, Digest, Epoch, Genesis, Parameters, Slot, TreeHash, TreeHead, Validator, ValidatorIndex,
};

/// All that system transactions can change.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Charter {
    pub validators: Vec<Validator>,
    /// The candidates, which are registered and have no stake. The application or the operators may give them some.
    pub standby: Vec<Validator>,
    pub parameters: Parameters,
    /// The number that the operators' next motion must have, so that none can be replayed.
    pub motion_sequence: u64,
    /// The same for each registered validator's next rotation, by name.
    pub rotation_sequences: BTreeMap<String, u64>,
}

impl Charter {
    pub fn registered(&self) -> impl Iterator<Item = &Validator> {
        self.validators.iter().chain(&self.standby)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct EpochState {
    pub epoch: Epoch,
    pub charter: Charter,
    /// The ranking of the first slots.
    pub ranking: Vec<ValidatorIndex>,
    /// A hash of the history that produced the ranking.
    pub history: Digest,
}

/// The genesis or an epoch-ending checkpoint, as the next epoch sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opening {
    pub genesis: Digest,
    /// Of the checkpoint, or of the genesis.
    pub hash: Digest,
    /// The slot before the epoch's first.
    pub slot: Slot,
    pub tree: TreeHead,
    pub time_ms: u64,
    pub state: EpochState,
}

impl Opening {
    pub fn of_genesis(genesis: &Genesis) -> Self {
        let (hash, validators) = (genesis.hash(), genesis.validators.clone());
        let ranking = (0..=u16::MAX).map(ValidatorIndex).take(validators.len()).collect();
        let charter = Charter {
            rotation_sequences: validators.iter().map(|validator| (validator.name.clone(), 0)).collect(),
            validators,
            standby: Vec::new(),
            parameters: genesis.parameters.clone(),
            motion_sequence: 0,
        };
        Self {
            genesis: hash,
            hash,
            slot: Slot::GENESIS,
            tree: TreeHead { size: 0, root: TreeHash::empty() },
            time_ms: 0,
            state: EpochState { epoch: Epoch(0), charter, ranking, history: hash },
        }
    }

    /// `None` unless the checkpoint ends an epoch.
    pub fn after(checkpoint: &Checkpoint) -> Option<Self> {
        Some(Self {
            state: checkpoint.handover.as_ref()?.next.clone(),
            genesis: checkpoint.genesis,
            hash: checkpoint.hash(),
            slot: checkpoint.slot,
            tree: checkpoint.tree(),
            time_ms: checkpoint.time_ms,
        })
    }

    pub fn waypoint(&self) -> Waypoint {
        Waypoint { log_size: self.tree.size, hash: self.hash }
    }
}

/// Names an [`Opening`], in a form short enough to pass on by hand: `LOG_SIZE:HASH`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Waypoint {
    pub log_size: u64,
    pub hash: Digest,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a waypoint is a log size, a colon and 64 hex digits, as `sheaf status` prints it")]
pub struct MalformedWaypoint;

impl fmt::Display for Waypoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.log_size, self.hash)
    }
}

impl FromStr for Waypoint {
    type Err = MalformedWaypoint;

    fn from_str(text: &str) -> Result<Self, MalformedWaypoint> {
        let (log_size, hash) = text.trim().split_once(':').ok_or(MalformedWaypoint)?;
        let (log_size, hash) = log_size.parse().ok().zip(hash.parse().ok()).ok_or(MalformedWaypoint)?;
        Ok(Self { log_size, hash })
    }
}

impl Serialize for Waypoint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() {
            true => serializer.collect_str(self),
            false => (self.log_size, self.hash).serialize(serializer),
        }
    }
}

impl<'de> Deserialize<'de> for Waypoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.is_human_readable() {
            true => String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom),
            false => Deserialize::deserialize(deserializer).map(|(log_size, hash)| Self { log_size, hash }),
        }
    }
}
