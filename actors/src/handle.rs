//! What clients can do with a running node.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::Bytes;
use sheaf_consensus::{ReplicaStatus, RestoreProgress};
use sheaf_ledger::{AppError, Placement, Refused, Standing, Transaction, Uncommitted};
use sheaf_node_core::{ExecutorInput, Published, QueryReply, SharedMempool, SystemReceipt, Wake};
use sheaf_storage::Store;
use sheaf_types::{Slot, TxId, ValidatorIndex};
use tokio::sync::{oneshot, watch};

use crate::dispatcher::Dispatcher;
use crate::head::Head;
use crate::profile::Announcer;
use crate::reporter::Reporter;
use crate::vitals::Activity;
use crate::waiters::Waiting;

#[derive(Clone)]
pub struct Handle {
    pub(crate) dispatcher: Arc<Dispatcher>,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) mempool: SharedMempool,
    pub(crate) store: Arc<Store>,
    pub(crate) replica: Published<ReplicaStatus>,
    pub(crate) restore: Published<RestoreProgress>,
    pub(crate) announcer: Announcer,
    pub(crate) activities: Arc<[(&'static str, Activity)]>,
    pub(crate) awaits_snapshot: bool,
}

struct Asker(oneshot::Sender<Result<Option<Vec<u8>>, AppError>>);

impl QueryReply for Asker {
    fn is_wanted(&self) -> bool {
        !self.0.is_closed()
    }

    fn send(self: Box<Self>, value: Result<Option<Vec<u8>>, AppError>) {
        let _ = self.0.send(value);
    }
}

impl Handle {
    /// Accepts all of `transactions` or none. Returns those that had committed already, and so are not sent again.
    pub fn submit(&self, transactions: Vec<Transaction>) -> Result<Vec<(TxId, Placement)>, Refused> {
        let (count, metrics, now) = (transactions.len() as u64, &self.reporter.metrics, self.reporter.time());
        let (admitted, wake) = self.mempool.add(|mempool| mempool.admit(transactions, now));
        if admitted.is_ok() { &metrics.accepted } else { &metrics.refused }.inc_by(count);
        self.wake_replica(wake);
        admitted
    }

    pub fn standings(&self, transactions: &[Transaction]) -> Vec<Standing> {
        self.mempool.lock().standings(transactions.iter().map(|transaction| transaction.id))
    }

    /// Takes what [`crate::Engine::stop`] returned. The error is how many transactions had to be dropped, as they
    /// may have committed in a part of the log that this node has skipped.
    pub fn take_over(&self, earlier: Uncommitted) -> Result<(), usize> {
        let committee = self.head().committee;
        let (taken, wake) = self.mempool.add(|mempool| mempool.take_over(earlier, committee.parameters()));
        self.wake_replica(wake);
        taken
    }

    /// Returns the transactions that have not committed so far.
    pub fn uncommitted(&self) -> Uncommitted {
        self.mempool.lock().uncommitted()
    }

    /// Refuses all transactions from now on, be they from clients or forwarded.
    pub fn close_mempool(&self) {
        self.mempool.lock().close();
    }

    /// Refuses what [`Handle::submit`] would refuse now, so that an overload costs no hashing.
    pub fn screen<'a>(&self, transactions: impl ExactSizeIterator<Item = &'a Bytes>) -> Result<(), Refused> {
        let count = transactions.len() as u64;
        self.mempool.lock().check(transactions).inspect_err(|_| self.reporter.metrics.refused.inc_by(count))
    }

    /// Refuses a batch by its length alone, so that an overload costs no memory. See [`Handle::count_refused`].
    pub fn screen_length(&self, bytes: usize) -> Result<(), Refused> {
        self.mempool.lock().check_room(bytes)
    }

    /// Counts the transactions of a batch that [`Handle::screen_length`] has refused.
    pub fn count_refused(&self, transactions: u64) {
        self.reporter.metrics.refused.inc_by(transactions);
    }

    /// Starts a wait for these transactions. Call it before [`Handle::submit`], or the commit may be missed.
    pub fn wait_for(&self, ids: Vec<TxId>) -> Waiting {
        self.reporter.waiters.register(ids)
    }

    /// Does as [`Handle::wait_for`] does, for a system transaction.
    pub fn wait_for_verdict(&self, id: TxId) -> oneshot::Receiver<SystemReceipt> {
        self.reporter.waiters.register_system(id)
    }

    pub async fn query(&self, key: Vec<u8>) -> anyhow::Result<Option<Vec<u8>>> {
        let (reply, answer) = oneshot::channel();
        self.dispatcher.tell(ExecutorInput::Query { key, reply: Box::new(Asker(reply)) }.into());
        answer
            .await
            .context("the node is stopping")?
            .map_err(|error| anyhow!("the application failed: {error}"))
    }

    /// Returns a copy, as the executor would wait for as long as the original was borrowed.
    pub fn head(&self) -> Head {
        self.reporter.head.borrow().clone()
    }

    pub fn watch_head(&self) -> watch::Receiver<Head> {
        self.reporter.head.subscribe()
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn status(&self) -> ReplicaStatus {
        self.replica.get()
    }

    pub fn restore_progress(&self) -> RestoreProgress {
        self.restore.get()
    }

    /// Returns a slot up to which the network is known to have decided.
    pub fn network_slot(&self) -> Slot {
        let applied = self.reporter.head.borrow().position().0;
        applied.max(self.status().network_slot).max(self.restore_progress().network_slot)
    }

    /// Returns why this validator's guardian is not signing, if it is not.
    pub fn not_signing(&self) -> Option<String> {
        self.reporter.milestones.lock().not_signing.clone()
    }

    /// Returns how many validators are connected, and how many other nodes.
    pub fn connections(&self) -> (usize, usize) {
        self.dispatcher.context().connections()
    }

    /// Says whether this node has lately had a broken block from `lane` for `slot`.
    pub fn saw_dead_block(&self, slot: Slot, lane: ValidatorIndex) -> bool {
        self.reporter.dead_blocks.lock().contains(&(slot, lane))
    }

    /// Returns the milliseconds since 1970, as this node has them.
    pub fn wall_clock_ms(&self) -> u64 {
        (self.reporter.wall_clock)()
    }

    pub fn idle_interval(&self) -> Duration {
        self.reporter.idle_interval
    }

    /// Returns how many transactions wait, their bytes, and the oldest `limit` of them.
    pub fn pending(&self, limit: usize) -> (usize, u64, Vec<Bytes>) {
        self.mempool.lock().pending(limit)
    }

    pub fn mempool_bytes(&self) -> usize {
        self.mempool.lock().used_bytes()
    }

    pub(crate) fn wake_replica(&self, wake: Wake) {
        wake.envelope().into_iter().for_each(|envelope| self.dispatcher.tell(envelope));
    }
}
