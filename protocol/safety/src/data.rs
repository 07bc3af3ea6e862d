//! The record of what a guardian has signed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sheaf_types::{CheckpointVote, Digest, Epoch, Opening, Slot, Timeout, TreeHead, View, Vote, Waypoint};

/// All that a guardian must remember across a restart.
///
/// No field has a default: a watermark that silently became zero would let a validator contradict itself.
///
/// It is saved for every signature, so it holds the epoch's waypoint and not its validators.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SafetyData {
    /// The genesis hash and the waypoint are `None` until the first epoch, as keys are made before the genesis.
    pub(crate) chain: Option<Digest>,
    pub(crate) waypoint: Option<Waypoint>,
    pub(crate) epoch: Epoch,
    pub(crate) recovery: Option<Recovery>,
    pub(crate) checkpoint: Option<SignedCheckpoint>,
    /// No block, vote or timeout is signed for this slot or an earlier one, so their records can go.
    pub(crate) floor: Slot,
    pub(crate) slots: BTreeMap<Slot, SlotRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotRecord {
    pub proposal: Option<SignedBlock>,
    pub last_vote: Option<Vote>,
    pub last_timeout: Option<Timeout>,
    /// No timeout may name a view below this one, the highest whose value a ticket has shown.
    pub preferred_view: View,
}

impl SlotRecord {
    pub(crate) const UNTOUCHED: Self =
        Self { proposal: None, last_vote: None, last_timeout: None, preferred_view: View::FIRST };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedBlock {
    /// The block's id is one of its end roots: the first under `double`, and the last under `chained`.
    pub ends: [Digest; 2],
    /// This digest covers all of the block's roots.
    pub roots: Digest,
}

impl SignedBlock {
    pub(crate) fn of(roots: &[Digest]) -> Option<Self> {
        Some(Self { ends: [*roots.first()?, *roots.last()?], roots: Digest::of("sheaf/proposal", roots) })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SignedCheckpoint {
    pub vote: CheckpointVote,
    pub tree: TreeHead,
    pub ends_epoch: bool,
}

/// What the keys signed is unknown, so they wait for an epoch in which they cannot have signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Recovery {
    /// This was the newest epoch known at the time of the recovery.
    pub epoch: Epoch,
    /// The time of the recovery, in milliseconds since 1970, covers for an `epoch` that was out of date.
    pub time_ms: u64,
}

impl Recovery {
    fn is_over(self, opening: &Opening) -> bool {
        opening.state.epoch > self.epoch && opening.time_ms > self.time_ms
    }
}

impl SafetyData {
    /// Makes the record of keys that have never signed anything. It is no substitute for a record that was lost.
    pub fn for_new_keys() -> Self {
        Self {
            chain: None,
            waypoint: None,
            epoch: Epoch(0),
            recovery: None,
            checkpoint: None,
            floor: Slot::GENESIS,
            slots: BTreeMap::new(),
        }
    }

    /// Replaces a record that is lost or out of date. `remains` is that record if it can still be read, and
    /// `verified` the newest opening that the caller has verified. Neither can shorten the wait.
    pub fn recovered(remains: Option<Self>, verified: Option<&Opening>, recovery: Recovery) -> Self {
        let mut data = remains.unwrap_or_else(Self::for_new_keys);
        let earlier = data.recovery.unwrap_or(recovery);
        if let Some(opening) = verified.filter(|opening| data.is_before(opening)) {
            data.enter(opening);
        }
        data.recovery = Some(Recovery {
            epoch: recovery.epoch.max(earlier.epoch).max(data.epoch),
            time_ms: recovery.time_ms.max(earlier.time_ms),
        });
        data
    }

    /// Returns the genesis hash, once the guardian has entered an epoch.
    pub fn chain(&self) -> Option<Digest> {
        self.chain
    }

    pub fn recovery(&self) -> Option<Recovery> {
        self.recovery
    }

    pub(crate) fn is_before(&self, opening: &Opening) -> bool {
        self.waypoint.is_none() || self.epoch < opening.state.epoch
    }

    /// Moves to a new epoch. Signatures bind their epoch, so the watermarks start afresh.
    pub(crate) fn enter(&mut self, opening: &Opening) {
        *self = Self {
            chain: Some(opening.genesis),
            waypoint: Some(opening.waypoint()),
            epoch: opening.state.epoch,
            recovery: self.recovery.filter(|recovery| !recovery.is_over(opening)),
            checkpoint: None,
            floor: opening.slot,
            slots: BTreeMap::new(),
        };
    }
}

/// Changes one slot's record. A node acts in a slot only once those a pipeline's depth before are decided,
/// so they close here. That also bounds the records, whatever the node asks for.
pub(crate) fn update_slot(
    (floor, slots): (&mut Slot, &mut BTreeMap<Slot, SlotRecord>),
    pipeline_depth: u64,
    slot: Slot,
    change: impl FnOnce(&mut SlotRecord),
) {
    change(slots.entry(slot).or_insert(SlotRecord::UNTOUCHED));
    *floor = (slot - pipeline_depth).max(*floor);
    slots.retain(|open, _| open > floor);
}
