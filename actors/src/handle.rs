//! What clients can do with a running node.

use std::sync::Arc;

use anyhow::{Context, anyhow};
use bytes::Bytes;
use sheaf_consensus::{ReplicaStatus, RestoreProgress};
use sheaf_ledger::{AppError, Refused};
use sheaf_node_core::{ExecutorInput, Published, QueryReply, SharedMempool, SystemReceipt, Wake};
use sheaf_storage::Store;
use sheaf_types::{Slot, TxId, ValidatorIndex};
use tokio::sync::{oneshot, watch};

use crate::dispatcher::Dispatcher;
use crate::head::Head;
use crate::reporter::Reporter;
use crate::waiters::Waiting;

#[derive(Clone)]
pub struct Handle {
    pub(crate) dispatcher: Arc<Dispatcher>,
    pub(crate) reporter: Arc<Reporter>,
    pub(crate) mempool: SharedMempool,
    pub(crate) store: Arc<Store>,
    pub(crate) replica: Published<ReplicaStatus>,
    pub(crate) restore: Published<RestoreProgress>,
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
    /// Accepts all of `transactions` or none.
    pub fn submit(&self, transactions: Vec<Bytes>) -> Result<(), Refused> {
        let (count, metrics) = (transactions.len() as u64, &self.reporter.metrics);
        let wake = self.mempool.admit(transactions).inspect_err(|_| metrics.refused.inc_by(count))?;
        metrics.accepted.inc_by(count);
        self.wake_replica(wake);
        Ok(())
    }

    /// Takes what [`crate::Engine::stop`] returned, even if the mempool is full: it was already accepted.
    pub fn take_over(&self, unsent: Vec<Bytes>) {
        self.wake_replica(self.mempool.requeue(unsent));
    }

    /// Refuses what [`Handle::submit`] would refuse now, so that an overload costs no hashing.
    pub fn screen(&self, transactions: &[Bytes]) -> Result<(), Refused> {
        let count_refusal = |_: &Refused| self.reporter.metrics.refused.inc_by(transactions.len() as u64);
        self.mempool.check(transactions).inspect_err(count_refusal)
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
        self.reporter.not_signing.lock().clone()
    }

    /// Returns how many validators are connected, and how many other nodes.
    pub fn connections(&self) -> (usize, usize) {
        self.dispatcher.context().connections()
    }

    /// Says whether this node has lately had a broken block from `lane` for `slot`.
    pub fn saw_dead_block(&self, slot: Slot, lane: ValidatorIndex) -> bool {
        self.reporter.dead_blocks.lock().contains(&(slot, lane))
    }

    pub fn mempool_bytes(&self) -> usize {
        self.mempool.used_bytes()
    }

    fn wake_replica(&self, wake: Wake) {
        wake.envelope().into_iter().for_each(|envelope| self.dispatcher.tell(envelope));
    }
}
