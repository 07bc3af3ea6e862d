//! What clients are told of their transactions.

use std::sync::Arc;

use hashbrown::HashSet;
use sheaf_ledger::{Placement, Rejection, Segment};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{Epoch, Slot, TxId};

/// What became of one submitted transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub placement: Placement,
    /// Another copy took the place in the log.
    pub is_duplicate: bool,
}

/// What became of a system transaction: the slot that committed the change, and the epoch from which it holds.
pub type SystemReceipt = Result<(Slot, Epoch), Rejection>;

/// A delivered block, and what it added to the log.
pub struct LoggedBlock {
    pub block: Arc<ValidatedBlock>,
    pub segment: Arc<Segment>,
    /// The transactions that were skipped, and where their originals are.
    pub copies: Vec<(TxId, Placement)>,
    pub verdicts: Vec<(TxId, Result<(), Rejection>)>,
}

impl LoggedBlock {
    /// Returns the id of every transaction in the block, whether or not it entered the log.
    pub(crate) fn ids(&self) -> impl Iterator<Item = TxId> {
        let skipped = self.copies.iter().map(|(id, _)| id).chain(self.verdicts.iter().map(|(id, _)| id));
        self.segment.ids.iter().chain(skipped).copied()
    }
}

/// The receipts for one applied block. They are made only as they are read, since often no client is waiting.
pub struct Receipts {
    pub logged: LoggedBlock,
    /// This node proposed the block.
    pub is_own: bool,
    /// Those of the block's transactions that this node had handed to a validator.
    pub forwarded: HashSet<TxId>,
}

impl Receipts {
    /// A transaction in another node's block is a duplicate of the client's, unless this node sent it there.
    pub fn outcomes(&self) -> impl Iterator<Item = (TxId, Outcome)> {
        let LoggedBlock { segment, copies, .. } = &self.logged;
        let placed = (segment.first_index..).zip(&segment.ids).map(|(index, id)| {
            let is_duplicate = !self.is_own && !self.forwarded.contains(id);
            (*id, Outcome { placement: Placement { slot: segment.slot, index }, is_duplicate })
        });
        placed.chain(copies.iter().map(|&(id, placement)| (id, Outcome { placement, is_duplicate: true })))
    }

    pub fn system(&self) -> impl Iterator<Item = (TxId, SystemReceipt)> {
        let LoggedBlock { segment, verdicts, .. } = &self.logged;
        verdicts
            .iter()
            .map(|(id, verdict)| (*id, verdict.clone().map(|()| (segment.slot, segment.epoch + 1))))
    }
}
