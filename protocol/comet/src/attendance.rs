//! Who counts as having signed a height (docs/reference/heights.md, "Votes").
//!
//! Nodes see different certificates for a slot, so its voters are not agreed. Whose blocks it delivered is.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sheaf_types::{Ed25519Key, Epoch};

use crate::{SlotFacts, ValidatorSet, Vote};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Attendance {
    epoch: Epoch,
    /// This is how many blocks each lane had delivered in that epoch, as of the last slot.
    delivered: Vec<u64>,
    since_last_height: BTreeSet<Ed25519Key>,
    /// These count too, as a far validator's blocks come late and in bursts.
    in_height_before: BTreeSet<Ed25519Key>,
}

impl Attendance {
    pub fn note(&mut self, slot: &SlotFacts<'_>) {
        if std::mem::replace(&mut self.epoch, slot.epoch) != slot.epoch {
            self.delivered.clear();
        }
        self.delivered.resize(slot.lanes.len(), 0);
        for (lane, before) in slot.lanes.iter().zip(&mut self.delivered) {
            if std::mem::replace(before, lane.blocks_delivered) < lane.blocks_delivered {
                self.since_last_height.extend(lane.key);
            }
        }
        // One that waits for its seat has no lane yet, and would be jailed before the next epoch gave it one.
        self.since_last_height.extend(slot.unseated);
    }

    pub fn take_votes(&mut self, validators: &ValidatorSet) -> Vec<Vote> {
        let present = std::mem::take(&mut self.since_last_height);
        let earlier = std::mem::replace(&mut self.in_height_before, present);
        let is_present = |key| self.in_height_before.contains(key) || earlier.contains(key);
        validators
            .members()
            .iter()
            .map(|member| Vote { validator: *member, is_present: is_present(&member.key) })
            .collect()
    }
}
