//! What a ledger needs from the disk: to resume, and to prove things about the log.

use std::ops::Range;

use sheaf_types::{Accumulator, Epoch, Slot, Subtree, TreeHash, TxId};

use crate::{Carry, SlotRecord};

/// Subtrees of this level and above are stored. Smaller ones are hashed again from their ids.
pub const STORED_LEVEL: u32 = 8;

/// A node's durable past. A record that is asked for and absent is an error, never a default: a ledger that
/// guessed would disagree with the others.
pub trait History {
    type Error;

    /// The error for records that are missing or contradict each other.
    fn damaged(what: String) -> Self::Error;

    /// The last slot that was wholly delivered.
    fn last_record(&self) -> Result<Option<SlotRecord>, Self::Error>;

    fn record(&self, slot: Slot) -> Result<SlotRecord, Self::Error>;

    /// What the epoch before handed to `epoch`.
    fn carry(&self, epoch: Epoch) -> Result<Carry, Self::Error>;

    /// The index from which [`History::ids`] has the log.
    fn first_id(&self) -> Result<u64, Self::Error>;

    fn ids(&self, indexes: Range<u64>) -> Result<Vec<TxId>, Self::Error>;

    /// Those of [`STORED_LEVEL`] and above, and the peaks of the tree at [`History::first_id`].
    fn stored_subtree(&self, subtree: Subtree) -> Result<Option<TreeHash>, Self::Error>;

    fn subtree(&self, subtree: Subtree) -> Result<TreeHash, Self::Error> {
        if subtree.level < STORED_LEVEL && subtree.first >= self.first_id()? {
            let mut tree = Accumulator::default();
            self.ids(subtree.first..subtree.end())?.iter().for_each(|id| tree.push(id, |_, _| {}));
            return Ok(tree.root());
        }
        match (self.stored_subtree(subtree)?, subtree.level) {
            (Some(hash), _) => Ok(hash),
            (None, 1..STORED_LEVEL) => {
                let left = Subtree { level: subtree.level - 1, ..subtree };
                Ok(TreeHash::parent(
                    &self.subtree(left)?,
                    &self.subtree(Subtree { first: left.end(), ..left })?,
                ))
            }
            (None, _) => {
                let (first, end) = (subtree.first, subtree.end());
                Err(Self::damaged(format!("the hash of log entries {first} to {end} is missing")))
            }
        }
    }
}
