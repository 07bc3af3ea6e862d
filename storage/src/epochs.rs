//! Checkpoints, and the epochs that they open. Those that end an epoch are kept for good.

use std::sync::Arc;

use rocksdb::Direction;
use sheaf_types::{CertifiedCheckpoint, Epoch, EpochProof, Opening, Waypoint, encoded_size};

use crate::schema::{CHECKPOINT_KEY, Table};
use crate::{Store, StoreError};

const CACHED_OPENINGS: usize = 16;
/// Several of the largest checkpoints, and well within a guardian's frame.
const PROOF_BYTES: usize = 4 << 20;

impl Store {
    /// The newest certified checkpoint that matched this node's own result.
    pub fn latest_checkpoint(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.get(Table::Meta, CHECKPOINT_KEY)
    }

    /// The checkpoint that ended `epoch`.
    pub fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.get(Table::Epochs, &epoch.0.to_be_bytes())
    }

    pub(crate) fn expect_epoch_end(&self, epoch: Epoch) -> Result<Arc<CertifiedCheckpoint>, StoreError> {
        let missing = || StoreError::Damaged(format!("the checkpoint that ended epoch {epoch} is missing"));
        self.epoch_end(epoch)?.ok_or_else(missing)
    }

    /// The checkpoint that opened the current epoch, unless the genesis did.
    pub fn last_epoch_end(&self) -> Result<Option<Arc<CertifiedCheckpoint>>, StoreError> {
        self.scan(Table::Epochs, &u64::MAX.to_be_bytes(), Direction::Reverse).next().transpose()
    }

    pub fn current_opening(&self) -> Result<Arc<Opening>, StoreError> {
        self.expect_opening(self.last_epoch_end()?.map_or(Epoch(0), |end| end.checkpoint.epoch + 1))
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
        let missing = || StoreError::Damaged(format!("the checkpoint that opened epoch {epoch} is missing"));
        self.opening(epoch)?.ok_or_else(missing)
    }

    /// The epoch that `waypoint` opened.
    pub fn find_waypoint(&self, waypoint: Waypoint) -> Result<Option<Epoch>, StoreError> {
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

    /// What opened `first` and each epoch after it, up to `last` or as many as one proof holds.
    pub fn epoch_proof(&self, first: Epoch, last: Epoch) -> Result<EpochProof, StoreError> {
        let (mut checkpoints, mut bytes) = (Vec::new(), 0);
        for ended in ((first - 1).0..last.0).take(EpochProof::MAX_LINKS) {
            let link = Arc::unwrap_or_clone(self.expect_epoch_end(Epoch(ended))?);
            bytes += encoded_size(&link);
            checkpoints.push(link);
            if bytes >= PROOF_BYTES {
                break;
            }
        }
        Ok(EpochProof { genesis: (first == Epoch(0)).then(|| self.genesis.clone()), checkpoints })
    }
}
