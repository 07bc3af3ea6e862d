//! A value from files that operators replace while the node runs, as they do a certificate.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;

const REREAD_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Renewable<T> {
    read: Box<dyn Fn() -> Result<T> + Send + Sync>,
    latest: Mutex<Latest<T>>,
}

struct Latest<T> {
    value: Arc<T>,
    read_at: Instant,
    /// This keeps a lasting fault to one line of the log.
    is_failing: bool,
}

impl<T> Renewable<T> {
    pub fn load(read: impl Fn() -> Result<T> + Send + Sync + 'static) -> Result<Self> {
        let latest = Latest { value: read()?.into(), read_at: Instant::now(), is_failing: false };
        Ok(Self { read: Box::new(read), latest: latest.into() })
    }

    /// Returns the last value that could be read. A certificate and its key are not replaced in one step.
    pub fn current(&self) -> Arc<T> {
        let mut latest = self.latest.lock();
        if latest.read_at.elapsed() >= REREAD_INTERVAL {
            let outcome = (self.read)().map(|value| latest.value = value.into());
            if let Err(cause) = &outcome
                && !latest.is_failing
            {
                tracing::warn!("{cause:#}; the API keeps what it read before");
            }
            (latest.read_at, latest.is_failing) = (Instant::now(), outcome.is_err());
        }
        latest.value.clone()
    }
}
