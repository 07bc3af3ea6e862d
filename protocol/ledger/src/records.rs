//! What passes from consensus to the ledger, and from the ledger to the disk.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_types::{BlockRef, Position, Slot, TxId, ValidatorIndex, Value};

/// The next blocks of the log. A slot may come in several deliveries, of which the last has the `end`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub slot: Slot,
    pub blocks: Vec<BlockRef>,
    pub end: Option<SlotEnd>,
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
    pub end: SlotEnd,
    pub log_size: u64,
    pub time_ms: u64,
    /// The timestamp of each lane's tip.
    pub lane_times_ms: Vec<u64>,
    /// The log index of the oldest transaction that is still remembered.
    pub window_start: u64,
}

/// One block's run of the log. It refers to the block, so a payload is stored once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    pub first_index: u64,
    /// The slot that committed the block, which may be later than the block's own.
    pub slot: Slot,
    pub block: BlockRef,
    /// The ids of the transactions that entered the log.
    pub ids: Vec<TxId>,
    /// The positions in the block, ascending, of those that were copies.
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
