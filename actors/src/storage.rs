//! The one writer of the database. Whatever arrives while it syncs shares the next sync.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use parking_lot::{Condvar, Mutex};
use sheaf_storage::Write;

use crate::wiring::Shared;

/// Beyond this, blocks wait, and so in turn do the peers that send them.
const MAX_BACKLOG_BYTES: usize = 32 << 20;
/// So that a waiting thread notices when the node stops.
const RECHECK_INTERVAL: Duration = Duration::from_millis(100);

type Callback = Box<dyn FnOnce() + Send>;

pub(crate) struct StorageHandle {
    actor: Addr<Storage>,
    backlog_bytes: Mutex<usize>,
    drained: Condvar,
}

impl StorageHandle {
    pub fn new(actor: Addr<Storage>) -> Self {
        Self { actor, backlog_bytes: Mutex::new(0), drained: Condvar::new() }
    }

    /// Calls `then` once `writes`, and all that were queued before, are durable. Never blocks.
    pub fn write(&self, writes: Vec<Write>, then: impl FnOnce() + Send + 'static) {
        *self.backlog_bytes.lock() += writes.iter().map(Write::size).sum::<usize>();
        self.actor.do_send(Queue { writes, then: Box::new(then) });
    }

    /// Blocks while the disk is behind.
    pub fn wait_for_room(&self) {
        let mut backlog = self.backlog_bytes.lock();
        while *backlog > MAX_BACKLOG_BYTES && self.actor.connected() {
            self.drained.wait_for(&mut backlog, RECHECK_INTERVAL);
        }
    }

    /// Returns what is left.
    fn drain(&self, bytes: usize) -> usize {
        let mut backlog = self.backlog_bytes.lock();
        *backlog -= bytes;
        self.drained.notify_all();
        *backlog
    }
}

struct Queue {
    writes: Vec<Write>,
    then: Callback,
}

struct Commit;

impl Message for Queue {
    type Result = ();
}

impl Message for Commit {
    type Result = ();
}

pub(crate) struct Storage {
    shared: Arc<Shared>,
    writes: Vec<Write>,
    callbacks: Vec<Callback>,
    /// Nothing may be written after a write that was lost.
    has_failed: bool,
}

impl Storage {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self { shared, writes: Vec::new(), callbacks: Vec::new(), has_failed: false }
    }
}

impl Actor for Storage {
    type Context = Context<Self>;
}

impl Handler<Queue> for Storage {
    type Result = ();

    fn handle(&mut self, queue: Queue, ctx: &mut Context<Self>) {
        if self.callbacks.is_empty() {
            // Goes to the back of the mailbox, behind every write that is already waiting.
            ctx.address().do_send(Commit);
        }
        self.writes.extend(queue.writes);
        self.callbacks.push(queue.then);
    }
}

impl Handler<Commit> for Storage {
    type Result = ();

    fn handle(&mut self, _: Commit, _: &mut Context<Self>) {
        let (shared, writes, callbacks) =
            (&self.shared, std::mem::take(&mut self.writes), std::mem::take(&mut self.callbacks));
        let commit = || shared.or_halt(shared.store.commit(&writes)).is_some();
        self.has_failed =
            self.has_failed || !shared.metrics.storage_sync_seconds.observe_closure_duration(commit);
        if !self.has_failed {
            callbacks.into_iter().for_each(|then| then());
        }
        let backlog = shared.storage.drain(writes.iter().map(Write::size).sum());
        shared.metrics.storage_backlog_bytes.set(backlog as i64);
    }
}
