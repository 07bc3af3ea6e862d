//! No application: the log is the product.

use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};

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

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(Self))
    }
}

impl Snapshots for NoApp {
    fn export(&self, _: u64, _: &mut dyn Write) -> Result<bool, AppError> {
        Ok(true)
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        match state.read(&mut [0])? {
            0 => Ok(Vec::new()),
            _ => Err(io::Error::new(
                ErrorKind::InvalidData,
                "it has an application's state, and `app` is `none`",
            )),
        }
    }

    fn import(&self, _: u64, _: u64, _: &mut dyn Read) -> Result<(), AppError> {
        Ok(())
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Ok(())
    }
}
