//! Slots as the application first had them.

use sheaf_ledger::CommittedSlot;
use sheaf_types::Slot;

use crate::{LogPage, Store, StoreError};

impl Store {
    /// Returns the last whole slot, if an application that has run `applied` can be brought level with it.
    pub fn check_replayable(&self, applied: Slot) -> Result<Slot, StoreError> {
        let oldest = self.first_slot() - 1;
        match self.last_slot()?.map_or(oldest, |record| record.end.slot()) {
            _ if applied < oldest => Err(StoreError::AppBehind { applied, oldest }),
            last if applied > last => Err(StoreError::AppAhead { applied, last }),
            last => Ok(last),
        }
    }

    /// The log index of a slot's first transaction.
    pub fn log_size_before(&self, slot: Slot) -> Result<u64, StoreError> {
        let horizon = self.horizon();
        match slot - 1 {
            before if before < horizon.slot => Err(StoreError::Pruned { first_index: horizon.first_index }),
            before if before == horizon.slot => Ok(horizon.first_index),
            before => Ok(self.expect_slot(before)?.log_size),
        }
    }

    pub fn read_slot<T>(
        &self,
        slot: Slot,
        take: impl FnOnce(&CommittedSlot<'_>) -> T,
    ) -> Result<T, StoreError> {
        let (first_index, record) = (self.log_size_before(slot)?, self.expect_slot(slot)?);
        let entries = self
            .read_log(LogPage { indexes: first_index..record.log_size, payload_bytes: Some(usize::MAX) })?;
        let transactions: Vec<&[u8]> =
            entries.iter().filter_map(|entry| entry.transaction.as_deref()).collect();
        Ok(take(
            &CommittedSlot::new(slot.0, record.time_ms, first_index, &transactions).in_epoch(record.epoch.0),
        ))
    }
}
