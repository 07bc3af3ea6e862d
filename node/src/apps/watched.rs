//! Notes which call an application in this process is in, so that a diagnosis can name it.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use sheaf_abci::Gateway;
use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_node_core::diagnosis::ApplicationWait;

/// Clones watch one application.
#[derive(Clone, Default)]
pub(crate) struct AppWatch {
    gateway: Option<Arc<Gateway>>,
    call: Arc<Mutex<Option<(&'static str, Instant)>>>,
}

struct Watched(Box<dyn Application>, AppWatch);

impl AppWatch {
    /// An ABCI application's gateway keeps watch for itself.
    pub fn new(gateway: Option<Arc<Gateway>>) -> Self {
        Self { gateway, call: Arc::default() }
    }

    pub fn watch(&self, app: Box<dyn Application>) -> Box<dyn Application> {
        Box::new(Watched(app, self.clone()))
    }

    pub fn waiting(&self) -> Option<ApplicationWait> {
        let Some(gateway) = &self.gateway else {
            let (call, since) = (*self.call.lock())?;
            return Some(ApplicationWait {
                application: "in this process".into(),
                call,
                lasted: since.elapsed(),
                cause: None,
            });
        };
        let waiting = gateway.waiting_for()?;
        let application = format!("at {}", waiting.address);
        Some(ApplicationWait {
            application,
            call: waiting.call,
            lasted: waiting.since.elapsed(),
            cause: waiting.cause,
        })
    }

    fn during<T>(&self, name: &'static str, call: impl FnOnce() -> T) -> T {
        *self.call.lock() = Some((name, Instant::now()));
        let answer = call();
        *self.call.lock() = None;
        answer
    }
}

impl Application for Watched {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        self.1.during("`last_applied`", || self.0.last_applied())
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        self.1.during("`apply`", || self.0.apply(slot))
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        self.1.during("`query`", || self.0.query(key))
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        self.1.during("`hash`", || self.0.hash())
    }

    fn stakes(&self) -> Result<Vec<(String, u64)>, AppError> {
        self.1.during("`stakes`", || self.0.stakes())
    }

    fn retain_from(&self) -> u64 {
        self.0.retain_from()
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        self.0.snapshots()
    }
}
