//! A key-value store. A transaction `key=value` sets a key; any other changes nothing.

use sheaf_ledger::{AppError, Application, CommittedSlot};
use sheaf_storage::AppState;

pub(super) struct Kv(pub AppState);

/// Splits at the first `=`. The key may not be empty, as no URL could name it.
fn parse(transaction: &[u8]) -> Option<(&[u8], &[u8])> {
    let separator = transaction.iter().position(|byte| *byte == b'=').filter(|position| *position > 0)?;
    Some((&transaction[..separator], &transaction[separator + 1..]))
}

impl Application for Kv {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.0.last_applied()?))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(self.0.apply(slot.slot, slot.transactions.iter().copied().filter_map(parse))?)
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(self.0.get(key)?)
    }
}
