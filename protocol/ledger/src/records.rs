//! What passes from consensus to the ledger, and from the ledger to the disk.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_types::{
    BlockRef, Charter, Digest, Epoch, Handover, Position, Slot, TreeHash, TreeHead, TxId, ValidatorIndex,
    Value,
};

use crate::{DeferralState, Probations, Reputation, Tally};

/// The next blocks of the log. A slot may come in several deliveries, of which the last has the `end`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub slot: Slot,
    pub blocks: Vec<BlockRef>,
    pub end: Option<SlotEnd>,
    /// This goes with the `end`, and is empty without one.
    pub deferral: Arc<DeferralState>,
}

/// What consensus knows of a slot once all of it is delivered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotEnd {
    /// Where this node saw the slot decided. Other nodes may have seen another certificate.
    pub decided_at: Position,
    pub ranking: Arc<[ValidatorIndex]>,
    pub value: Value,
    /// Each lane's last delivered block.
    pub tips: Vec<BlockRef>,
}

impl SlotEnd {
    pub fn slot(&self) -> Slot {
        self.decided_at.slot
    }

    /// The validator at which the value was cut short, if it was.
    pub fn demoted(&self) -> Option<ValidatorIndex> {
        self.ranking.get(self.value.len()).copied()
    }
}

/// The state after a slot, from which a node resumes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotRecord {
    pub epoch: Epoch,
    pub end: SlotEnd,
    pub log_size: u64,
    pub accumulator_root: TreeHash,
    pub time_ms: u64,
    /// The timestamp of each lane's tip.
    pub lane_times_ms: Vec<u64>,
    /// The log index of the oldest transaction that is still remembered.
    pub window_start: u64,
    pub is_checkpoint: bool,
    pub progress: Progress,
    /// The next epoch's charter, in a slot that changed it.
    pub draft: Option<Arc<Charter>>,
    #[serde(with = "sheaf_types::appendix")]
    pub deferral: Arc<DeferralState>,
}

impl SlotRecord {
    pub fn tree(&self) -> TreeHead {
        TreeHead { size: self.log_size, root: self.accumulator_root }
    }
}

/// How far an epoch has run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub began_ms: u64,
    /// Known a pipeline's depth ahead.
    pub last_slot: Option<Slot>,
    /// The last slot that changed the next epoch's charter.
    pub amended_at: Option<Slot>,
    /// By lane.
    pub tallies: Vec<Tally>,
}

/// A slot that has transactions in the deduplication window.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct WindowSlot {
    pub slot: Slot,
    /// Ledger time at the slot's end, moved on by any leaps since that do not age the window.
    pub time_ms: u64,
    /// The log's size at the slot's end.
    pub log_size: u64,
}

/// What an epoch inherits beyond its checkpoint, which has the digests of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Carry {
    pub window_start: u64,
    pub window_slots: Vec<WindowSlot>,
    pub lane_times_ms: Vec<u64>,
    pub reputation: Reputation,
    #[serde(with = "sheaf_types::appendix")]
    pub probations: Probations,
}

impl Carry {
    pub(crate) fn digests(&self) -> [Digest; 3] {
        [
            Digest::of("sheaf/dedup-window", &(self.window_start, &self.window_slots)),
            Digest::of("sheaf/lane-times", &self.lane_times_ms),
            match self.probations.is_empty() {
                true => Digest::of("sheaf/reputation", &self.reputation),
                false => Digest::of("sheaf/reputation", &(&self.reputation, &self.probations)),
            },
        ]
    }

    pub fn is_committed_by(&self, handover: &Handover) -> bool {
        self.digests() == [handover.dedup_window, handover.lane_times, handover.reputation]
    }
}

/// One block's run of the log. It refers to the block, so a payload is stored once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    pub first_index: u64,
    pub epoch: Epoch,
    /// The slot that committed the block, which may be later than the block's own.
    pub slot: Slot,
    pub block: BlockRef,
    /// The ids of the transactions that entered the log.
    pub ids: Vec<TxId>,
    /// The positions in the block, ascending, of copies and system transactions.
    pub skipped: Vec<u32>,
}

impl Segment {
    pub fn end_index(&self) -> u64 {
        self.first_index + self.ids.len() as u64
    }

    /// Picks, from all the block's transactions, those that entered the log.
    pub fn select<T>(&self, transactions: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        let mut skipped = self.skipped.iter().peekable();
        (0..).zip(transactions).filter_map(move |(position, transaction)| {
            skipped.next_if_eq(&&position).is_none().then_some(transaction)
        })
    }
}
