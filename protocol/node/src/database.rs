//! What the machines read from the disk, and what they ask to have written there.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_consensus::{Archive, Record};
use sheaf_ledger::{Carry, CommittedSlot, History, Segment, SlotRecord};
use sheaf_shred::ValidatedBlock;
use sheaf_types::{
    Accumulator, BlockHeader, BlockRef, CertifiedCheckpoint, Committee, Epoch, EpochProof, Evidence, Genesis,
    Opening, Slot, Subtree, TreeHash, Waypoint, encoded_size,
};

/// A proof of this size holds several of the largest checkpoints, and is well within a guardian's frame.
const PROOF_BYTES: usize = 4 << 20;

pub enum Write {
    Block(Arc<ValidatedBlock>),
    Consensus(Epoch, Record),
    Segment(Arc<Segment>),
    Subtrees(Vec<(Subtree, TreeHash)>),
    Slot(Arc<SlotRecord>),
    /// What this epoch starts from.
    Carry(Epoch, Carry),
    Evidence(Box<Accusation>),
}

impl Write {
    /// Returns roughly how much it adds to a batch.
    pub fn size(&self) -> usize {
        let bulk = match self {
            Self::Block(block) => block.block().sets.iter().map(|set| set.data.len()).sum(),
            Self::Segment(segment) => 33 * segment.ids.len(),
            _ => 0,
        };
        bulk + 1024
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Accusation {
    /// The epoch whose keys verify the evidence.
    pub epoch: Epoch,
    pub validator: String,
    pub evidence: Evidence,
}

/// Marks a database's own error type, so that it can be told from a fault in a snapshot.
pub trait DatabaseError: std::error::Error + Send + Sync + 'static {}

/// The result of reading from the database `D`.
pub type Read<D, T> = Result<T, <D as History>::Error>;

/// A node's durable state. It shows a write only once that write would survive a loss of power.
pub trait Database: History<Error: DatabaseError> + Archive<Error = <Self as History>::Error> {
    fn genesis(&self) -> &Genesis;

    /// Returns a stored block, which is known to match its id.
    fn block(&self, committee: &Committee, block: &BlockRef) -> Read<Self, Option<Arc<ValidatedBlock>>>;

    /// Hints that a block has been executed, and need not stay in memory.
    fn evict(&self, _block: &BlockRef) {}

    /// Returns the newest `limit` headers of `tip`'s lane after its slot, oldest first.
    fn headers_after(&self, epoch: Epoch, tip: BlockRef, limit: usize) -> Read<Self, Vec<BlockHeader>>;

    /// Returns the decision or the progress of each slot after `slot` that has one, in order.
    fn records_after(&self, epoch: Epoch, slot: Slot) -> Read<Self, Vec<Record>>;

    /// Shows `take` a slot as the application first had it.
    fn read_slot<T>(&self, slot: Slot, take: impl FnOnce(&CommittedSlot<'_>) -> T) -> Read<Self, T>;

    /// Returns the last whole slot, or fails if an application that has run `applied` cannot be brought to it.
    fn check_replayable(&self, applied: Slot) -> Read<Self, Slot>;

    /// Returns the newest certified checkpoint that matched this node's own result.
    fn latest_checkpoint(&self) -> Read<Self, Option<Arc<CertifiedCheckpoint>>>;

    /// Returns the checkpoint that opened the current epoch, unless the genesis did.
    fn last_epoch_end(&self) -> Read<Self, Option<Arc<CertifiedCheckpoint>>>;

    /// Returns `None` for an epoch that this node has not reached.
    fn opening(&self, epoch: Epoch) -> Read<Self, Option<Arc<Opening>>>;

    fn evidence(&self) -> Read<Self, Vec<Accusation>>;

    /// Returns the oldest epoch whose slots and blocks are kept.
    fn first_epoch(&self) -> Epoch;

    /// Returns the index of the oldest log entry that is kept.
    fn first_index(&self) -> u64;

    /// Returns how many entries are on disk, counting those of a slot that is only partly delivered.
    fn log_size(&self) -> Read<Self, u64>;

    /// Runs `read` while the log from `index` on cannot be pruned. Returns `None` if it already is.
    fn unless_pruned<T>(&self, index: u64, read: impl FnOnce() -> Read<Self, T>) -> Read<Self, Option<T>>;

    fn expect_block(&self, committee: &Committee, block: &BlockRef) -> Read<Self, Arc<ValidatedBlock>> {
        let missing = || Self::damaged(format!("block {} of slot {} is missing", block.id, block.slot));
        self.block(committee, block)?.ok_or_else(missing)
    }

    fn expect_opening(&self, epoch: Epoch) -> Read<Self, Arc<Opening>> {
        let missing = || Self::damaged(format!("the checkpoint that opened epoch {epoch} is missing"));
        self.opening(epoch)?.ok_or_else(missing)
    }

    fn expect_epoch_end(&self, epoch: Epoch) -> Read<Self, Arc<CertifiedCheckpoint>> {
        let missing = || Self::damaged(format!("the checkpoint that ended epoch {epoch} is missing"));
        self.epoch_end(epoch)?.ok_or_else(missing)
    }

    fn current_opening(&self) -> Read<Self, Arc<Opening>> {
        self.expect_opening(self.last_epoch_end()?.map_or(Epoch(0), |end| end.checkpoint.epoch + 1))
    }

    /// Returns the epoch that `waypoint` opened, if this node has passed it.
    fn find_waypoint(&self, waypoint: Waypoint) -> Read<Self, Option<Epoch>> {
        // Log sizes never fall from one epoch to the next, so the candidates are found by bisection.
        let (mut low, mut high) = (0, self.current_opening()?.state.epoch.0 + 1);
        while low < high {
            let middle = low.midpoint(high);
            match self.expect_opening(Epoch(middle))?.tree.size < waypoint.log_size {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        while let Some(opening) =
            self.opening(Epoch(low))?.filter(|opening| opening.tree.size == waypoint.log_size)
        {
            if opening.hash == waypoint.hash {
                return Ok(Some(Epoch(low)));
            }
            low += 1;
        }
        Ok(None)
    }

    /// Returns what opened `first` and each epoch after it, up to `last` or as many as one proof holds.
    fn epoch_proof(&self, first: Epoch, last: Epoch) -> Read<Self, EpochProof> {
        let (mut checkpoints, mut bytes) = (Vec::new(), 0);
        for ended in ((first - 1).0..last.0).take(EpochProof::MAX_LINKS) {
            let link = Arc::unwrap_or_clone(self.expect_epoch_end(Epoch(ended))?);
            bytes += encoded_size(&link);
            checkpoints.push(link);
            if bytes >= PROOF_BYTES {
                break;
            }
        }
        Ok(EpochProof { genesis: (first == Epoch(0)).then(|| self.genesis().clone()), checkpoints })
    }
}

/// A database whose history can be replaced by a snapshot, while no machine is running. Each method returns once
/// its work is durable.
pub trait Restorable: Database {
    /// Deletes all but the epoch-ending checkpoints, and marks the database as in the middle of an import.
    fn begin_import(&self) -> Read<Self, ()>;

    fn is_importing(&self) -> Read<Self, bool>;

    fn commit(&self, writes: &[Write]) -> Read<Self, ()>;

    /// Makes `opening` the start of history, and removes the mark. `edge` is the accumulator where that epoch's
    /// deduplication window begins.
    fn finish_import(&self, opening: &Opening, edge: &Accumulator) -> Read<Self, ()>;
}
