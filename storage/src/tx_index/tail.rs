//! The entries that are in no run yet. They are read only when a look-up needs them.

use super::catalog::Catalog;
use crate::{Store, StoreError};

/// This takes 32 MiB. The indexer is further behind only if the index has just been switched on.
const MAX_ENTRIES: u64 = 1 << 22;

#[derive(Default)]
pub(super) struct Tail {
    first_index: u64,
    fingerprints: Vec<u64>,
}

impl Tail {
    /// Returns the log indexes after the catalog's runs that have `fingerprint`.
    pub fn find(
        &mut self,
        fingerprint: u64,
        catalog: &Catalog,
        store: &Store,
    ) -> Result<Vec<u64>, StoreError> {
        let _pinned = store.readers.read();
        let first_index = catalog.end_index.max(store.first_index());
        let remaining = store.whole_log_size()?.saturating_sub(first_index);
        if remaining > MAX_ENTRIES {
            return Err(StoreError::Indexing { remaining });
        }
        // The start moves back only if a snapshot has replaced the log.
        let passed = first_index.checked_sub(self.first_index).unwrap_or(u64::MAX);
        self.fingerprints.drain(..passed.min(self.fingerprints.len() as u64) as usize);
        self.first_index = first_index;
        let known = first_index + self.fingerprints.len() as u64;
        store.visit_ids(known..u64::MAX, |id| self.fingerprints.push(catalog.fingerprint(id)))?;
        let places = self.fingerprints.iter().enumerate().filter(|(_, each)| **each == fingerprint);
        Ok(places.map(|(place, _)| first_index + place as u64).collect())
    }
}
