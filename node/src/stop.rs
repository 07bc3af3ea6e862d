//! The order to stop. It must reach a node that is blocked, as while it waits for its application.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{io, thread};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

#[derive(Clone, Default)]
pub(crate) struct Stop {
    pub flag: Arc<AtomicBool>,
    notice: Arc<Notify>,
}

impl Stop {
    /// One that SIGTERM or SIGINT gives.
    pub fn on_signal() -> io::Result<Self> {
        let (stop, runtime) =
            (Self::default(), tokio::runtime::Builder::new_current_thread().enable_io().build()?);
        let listen = |kind| runtime.block_on(async { signal(kind) });
        let (mut terminate, mut interrupt) =
            (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        let signalled = stop.clone();
        let wait = async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
            signalled.give();
        };
        thread::Builder::new().name("signals".into()).spawn(move || runtime.block_on(wait))?;
        Ok(stop)
    }

    pub fn give(&self) {
        self.flag.store(true, Relaxed);
        self.notice.notify_one();
    }

    pub fn is_given(&self) -> bool {
        self.flag.load(Relaxed)
    }

    pub async fn given(&self) {
        self.notice.notified().await;
    }
}
