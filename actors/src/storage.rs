//! The one writer of the database. Whatever arrives while it syncs shares the next sync.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use parking_lot::{Condvar, Mutex};
use sheaf_consensus::Event;
use sheaf_shred::ValidatedBlock;
use sheaf_storage::Write;

use crate::wiring::Wiring;

/// Beyond this, blocks wait, and so in turn do the peers that send them.
const MAX_BACKLOG_BYTES: usize = 32 << 20;
/// So that a waiting thread notices when the node stops.
const RECHECK_INTERVAL: Duration = Duration::from_millis(100);

type Callback = Box<dyn FnOnce(&Wiring) + Send>;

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
    pub fn write(&self, writes: Vec<Write>, then: impl FnOnce(&Wiring) + Send + 'static) {
        *self.backlog_bytes.lock() += writes.iter().map(Write::size).sum::<usize>();
        self.actor.do_send(Queue { writes, then: Box::new(then) });
    }

    /// Stores a block and then tells the replica. Blocks while the disk is behind.
    pub fn write_block(&self, block: Arc<ValidatedBlock>) {
        let mut backlog = self.backlog_bytes.lock();
        while *backlog > MAX_BACKLOG_BYTES && self.actor.connected() {
            self.drained.wait_for(&mut backlog, RECHECK_INTERVAL);
        }
        drop(backlog);
        let header = *block.header();
        self.write(vec![Write::Block(block)], move |wiring| wiring.tell_replica(Event::BlockStored(header)));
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
    wiring: Arc<Wiring>,
    writes: Vec<Write>,
    callbacks: Vec<Callback>,
    /// Nothing may be written after a write that was lost.
    has_failed: bool,
}

impl Storage {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        Self { wiring, writes: Vec::new(), callbacks: Vec::new(), has_failed: false }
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
        let (wiring, writes, callbacks) =
            (&self.wiring, std::mem::take(&mut self.writes), std::mem::take(&mut self.callbacks));
        let commit = || wiring.or_halt(wiring.store.commit(&writes)).is_some();
        self.has_failed =
            self.has_failed || !wiring.metrics.storage_sync_seconds.observe_closure_duration(commit);
        if !self.has_failed {
            callbacks.into_iter().for_each(|then| then(wiring));
        }
        let backlog = wiring.storage.drain(writes.iter().map(Write::size).sum());
        wiring.metrics.storage_backlog_bytes.set(backlog as i64);
    }
}
