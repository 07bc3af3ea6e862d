//! No application: the log is the product.

use sheaf_ledger::{AppError, Application, CommittedSlot};

pub(super) struct NoApp;

impl Application for NoApp {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, _: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }
}
