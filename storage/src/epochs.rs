//! Checkpoints, and the epochs that they open. Those that end an epoch are kept for good.

use std::sync::Arc;

use rocksdb::Direction;
use sheaf_node_core::Database;
use sheaf_types::{CertifiedCheckpoint, Epoch, EpochProof, Opening, Waypoint};

use crate::schema::{CHECKPOINT_KEY, Table};
use crate::{Store, StoreError};

const CACHED_OPENINGS: usize = 16;

impl Store {
    /// The newest certified checkpoint that matched this node's own result.
    pub fn latest_checkpoint(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.get(Table::Meta, CHECKPOINT_KEY)
    }

    /// The checkpoint that ended `epoch`.
    pub fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.get(Table::Epochs, &epoch.0.to_be_bytes())
    }

    /// The checkpoint that opened the current epoch, unless the genesis did.
    pub fn last_epoch_end(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.scan(Table::Epochs, &u64::MAX.to_be_bytes(), Direction::Reverse).next().transpose()
    }

    pub fn current_opening(&self) -> Result<Arc<Opening>, StoreError> {
        Database::current_opening(self)
    }

    /// `None` for an epoch that this node has not reached.
    pub fn opening(&self, epoch: Epoch) -> Result<Option<Arc<Opening>>, StoreError> {
        if let Some(cached) = self.openings.lock().iter().find(|opening| opening.state.epoch == epoch) {
            return Ok(Some(cached.clone()));
        }
        let opening = match epoch {
            Epoch(0) => Some(Opening::of_genesis(&self.genesis)),
            _ => self.epoch_end(epoch - 1)?.and_then(|end| Opening::after(&end.checkpoint)),
        };
        Ok(opening.map(Arc::new).inspect(|opening| {
            let mut cached = self.openings.lock();
            cached.truncate(CACHED_OPENINGS - 1);
            cached.push_front(opening.clone());
        }))
    }

    pub fn expect_opening(&self, epoch: Epoch) -> Result<Arc<Opening>, StoreError> {
        Database::expect_opening(self, epoch)
    }

    /// The epoch that `waypoint` opened.
    pub fn find_waypoint(&self, waypoint: Waypoint) -> Result<Option<Epoch>, StoreError> {
        Database::find_waypoint(self, waypoint)
    }

    /// What opened `first` and each epoch after it, up to `last` or as many as one proof holds.
    pub fn epoch_proof(&self, first: Epoch, last: Epoch) -> Result<EpochProof, StoreError> {
        Database::epoch_proof(self, first, last)
    }
}
