//! A key-value store. A transaction `key=value` sets a key; any other changes nothing.

use std::collections::HashMap;
use std::sync::Arc;

use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_storage::AppState;

use super::kv_snapshots::KvSnapshots;
use super::lattice_hash::LatticeHash;

pub(super) struct Kv {
    state: AppState,
    /// Of every pair in `state`.
    hash: LatticeHash,
}

impl Kv {
    pub fn open(state: AppState) -> Result<Self, AppError> {
        let stored =
            state.summary()?.map_or(Some(LatticeHash::EMPTY), |bytes| LatticeHash::from_bytes(&bytes));
        Ok(Self { hash: stored.ok_or("the hash of its state is damaged")?, state })
    }
}

/// Splits at the first `=`. The key may not be empty, as no URL could name it.
fn parse(transaction: &[u8]) -> Option<(&[u8], &[u8])> {
    let separator = transaction.iter().position(|byte| *byte == b'=').filter(|position| *position > 0)?;
    Some((&transaction[..separator], &transaction[separator + 1..]))
}

impl Application for Kv {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.state.last_applied()?))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        let writes: HashMap<&[u8], &[u8]> = slot.transactions.iter().copied().filter_map(parse).collect();
        let mut changes = self.state.change(slot.epoch);
        for (key, value) in &writes {
            changes.set(key, value, |old| self.hash.remove(key, old))?;
            self.hash.insert(key, value);
        }
        let hash = (!writes.is_empty()).then(|| self.hash.to_bytes());
        Ok(changes.commit(slot.slot, hash.as_deref())?)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.hash.digest().into())
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(self.state.get(key)?)
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(KvSnapshots(self.state.clone())))
    }
}
