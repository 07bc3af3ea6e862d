//! The order to stop. A running node first drains; one that is blocked, as by its application, is interrupted.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{io, process, thread};

use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;

/// A process that is still here so long after a signal is stuck in its disk or its application. All that it has
/// confirmed is durable, so it simply ends.
const LONGEST_STOP: Duration = Duration::from_secs(18);

#[derive(Clone, Default)]
pub(crate) struct Stop {
    /// Once this is set, whatever is waiting gives up.
    pub interruption: Arc<AtomicBool>,
    order: watch::Sender<bool>,
    can_drain: Arc<AtomicBool>,
}

impl Stop {
    /// Returns one that SIGTERM or SIGINT gives. A second signal cuts the draining short.
    pub fn on_signal() -> io::Result<Self> {
        let (stop, runtime) =
            (Self::default(), tokio::runtime::Builder::new_current_thread().enable_all().build()?);
        let listen = |kind| runtime.block_on(async { signal(kind) });
        let (mut terminate, mut interrupt) =
            (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
        let mut next_signal = async move || {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        };
        let signalled = stop.clone();
        let wait = async move {
            next_signal().await;
            signalled.give();
            let deadline = tokio::time::Instant::now() + LONGEST_STOP;
            if tokio::time::timeout_at(deadline, next_signal()).await.is_ok() {
                signalled.interrupt();
            }
            tokio::time::sleep_until(deadline).await;
            // The other holders are the node's, and go when it has stopped.
            if Arc::strong_count(&signalled.can_drain) > 1 {
                tracing::error!("the node has not stopped within {LONGEST_STOP:?}, and is ended");
                sheaf_guardian::logging::flush();
                process::exit(1);
            }
        };
        thread::Builder::new().name("signals".into()).spawn(move || runtime.block_on(wait))?;
        Ok(stop)
    }

    pub fn give(&self) {
        self.order.send_replace(true);
        if !self.can_drain.load(SeqCst) {
            self.interrupt();
        }
    }

    /// Says whether an engine is running. Without one there is nothing to drain, so an order interrupts at once.
    pub fn set_can_drain(&self, can_drain: bool) {
        self.can_drain.store(can_drain, SeqCst);
        if !can_drain && self.is_given() {
            self.interrupt();
        }
    }

    pub fn interrupt(&self) {
        self.interruption.store(true, SeqCst);
    }

    pub fn is_interrupted(&self) -> bool {
        self.interruption.load(SeqCst)
    }

    pub fn is_given(&self) -> bool {
        *self.order.borrow()
    }

    pub async fn given(&self) {
        // This fails only without a sender, and `self` is one.
        let _ = self.order.subscribe().wait_for(|is_given| *is_given).await;
    }
}
