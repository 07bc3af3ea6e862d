//! What a guardian reports about itself. None of it is secret.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sheaf_types::{CheckpointVote, Epoch, Signed, Slot, ValidatorIndex, Waypoint};

use crate::{Recovery, SafetyData, SignedCheckpoint, SlotRecord};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConsensusState {
    pub epoch: Epoch,
    /// The guardian has no waypoint until it has been shown a genesis.
    pub waypoint: Option<Waypoint>,
    /// This is true if the guardian has been given the epoch's validators since it started.
    pub is_initialized: bool,
    /// The guardian names a validator only if it will sign in this epoch.
    pub validator: Option<ValidatorIndex>,
    pub idle: Option<Idle>,
    pub floor: Slot,
    pub slots: BTreeMap<Slot, SlotRecord>,
    pub checkpoint: Option<SignedCheckpoint>,
    /// The depth is zero until the guardian is initialised.
    pub pipeline_depth: u64,
    pub opening_log_size: u64,
}

/// Why a guardian signs nothing in an epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Idle {
    #[error("{name} is not a validator in epoch {epoch}")]
    NotInSet { name: String, epoch: Epoch },
    #[error("it does not hold the signing keys that epoch {epoch} lists for {name}")]
    KeysNotHeld { name: String, epoch: Epoch },
    #[error(
        "after a recovery it sits out until an epoch later than {} opens, at a ledger time past {} ms",
        .0.epoch, .0.time_ms
    )]
    Recovering(Recovery),
}

impl ConsensusState {
    /// Returns the state of a guardian that has only just loaded `data`.
    pub fn at_rest(data: &SafetyData) -> Self {
        Self {
            epoch: data.epoch,
            waypoint: data.waypoint,
            is_initialized: false,
            validator: None,
            idle: data.recovery.map(Idle::Recovering),
            floor: data.floor,
            slots: data.slots.clone(),
            checkpoint: data.checkpoint,
            pipeline_depth: 0,
            opening_log_size: data.waypoint.map_or(0, |waypoint| waypoint.log_size),
        }
    }

    /// Returns a slot after which no block has been signed.
    pub fn last_proposal(&self) -> Slot {
        let proposed = self.slots.iter().rfind(|(_, record)| record.proposal.is_some());
        proposed.map_or(self.floor, |(slot, _)| *slot)
    }

    /// Returns the last vote and timeout in each open slot, for a restarted node to repeat.
    pub fn messages(&self) -> Vec<Signed> {
        let records = || self.slots.values();
        let votes = records().filter_map(|record| record.last_vote.clone()).map(Signed::Vote);
        let timeouts = records().filter_map(|record| record.last_timeout.clone()).map(Signed::Timeout);
        votes.chain(timeouts).collect()
    }

    pub fn last_checkpoint(&self) -> Option<CheckpointVote> {
        self.checkpoint.map(|signed| signed.vote)
    }

    /// Returns the log size at which the next extension proof starts.
    pub fn signed_log_size(&self) -> u64 {
        self.checkpoint.map_or(self.opening_log_size, |signed| signed.tree.size)
    }

    /// Explains why the guardian does not sign, or returns `None` if it does.
    pub fn why_idle(&self) -> Option<String> {
        match &self.idle {
            Some(idle) => Some(idle.to_string()),
            None => (!self.is_initialized).then(|| "no node has initialised it since it started".into()),
        }
    }
}
