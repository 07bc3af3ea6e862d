//! A named thread for each actor, so that any may block on the disk or the CPU without holding up the rest.

use std::io;
use std::thread::{self, JoinHandle};

use actix::dev::channel::AddressReceiver;
use actix::{Actor, Context};
use tokio::sync::{mpsc, watch};

pub(crate) struct Threads {
    running: Vec<JoinHandle<()>>,
    stop: watch::Sender<bool>,
    failures: mpsc::Sender<anyhow::Error>,
}

/// Lets work that blocks for long notice that the node is stopping.
#[derive(Clone)]
pub(crate) struct StopSignal(watch::Receiver<bool>);

impl StopSignal {
    pub fn is_given(&self) -> bool {
        *self.0.borrow()
    }
}

/// Reports the end of a thread, however it comes. Nobody is listening once the node is stopping.
struct Watchdog(&'static str, mpsc::Sender<anyhow::Error>);

impl Drop for Watchdog {
    fn drop(&mut self) {
        let _ = self.1.try_send(anyhow::anyhow!("the {} thread stopped unexpectedly", self.0));
    }
}

impl Threads {
    pub fn new(failures: mpsc::Sender<anyhow::Error>) -> Self {
        Self { running: Vec::new(), stop: watch::Sender::new(false), failures }
    }

    pub fn stop_signal(&self) -> StopSignal {
        StopSignal(self.stop.subscribe())
    }

    pub fn spawn_actor<A>(
        &mut self,
        name: &'static str,
        actor: A,
        mailbox: AddressReceiver<A>,
    ) -> io::Result<()>
    where
        A: Actor<Context = Context<A>> + Send,
    {
        let mut stop = self.stop.subscribe();
        self.spawn(name, async move || {
            tokio::select! {
                () = Context::with_receiver(mailbox).into_future(actor) => {}
                _ = stop.changed() => {}
            }
        })
    }

    /// `task` must end by itself when the node stops.
    pub fn spawn(&mut self, name: &'static str, task: impl AsyncFnOnce() + Send + 'static) -> io::Result<()> {
        let watchdog = Watchdog(name, self.failures.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        self.running.push(thread::Builder::new().name(name.into()).spawn(move || {
            let _watchdog = watchdog;
            runtime.block_on(task());
            runtime.shutdown_background();
        })?);
        Ok(())
    }

    pub fn stop(self) {
        self.stop.send_replace(true);
        // A thread that panicked has been reported by its watchdog.
        self.running.into_iter().for_each(|thread| drop(thread.join()));
    }
}
