//! What clients can do with a running node.

use std::sync::Arc;

use anyhow::anyhow;
use bytes::Bytes;
use sheaf_consensus::{ReplicaStatus, RestoreProgress};
use sheaf_ledger::Refused;
use sheaf_storage::Store;
use sheaf_types::{Slot, TxId, ValidatorIndex};
use tokio::sync::{oneshot, watch};

use crate::executor::Query;
use crate::mempool::Wake;
use crate::router::Router;
use crate::wiring::Shared;
use crate::{Head, Verdict, Waiting};

#[derive(Clone)]
pub struct Handle {
    pub(crate) shared: Arc<Shared>,
    pub(crate) router: Arc<Router>,
}

impl Handle {
    /// Accepts all of `transactions` or none.
    pub fn submit(&self, transactions: Vec<Bytes>) -> Result<(), Refused> {
        let (count, metrics) = (transactions.len() as u64, &self.shared.metrics);
        let wake = self.shared.mempool.admit(transactions).inspect_err(|_| metrics.refused.inc_by(count))?;
        metrics.accepted.inc_by(count);
        if wake == Wake::Yes {
            self.shared.wake_replica();
        }
        Ok(())
    }

    /// Takes what [`crate::Engine::stop`] returned. It was accepted once, so no limit applies.
    pub fn take_over(&self, unsent: Vec<Bytes>) {
        self.shared.put_back(unsent, 0);
    }

    /// Refuses what [`Handle::submit`] would now, so that an overload costs no hashing.
    pub fn screen(&self, transactions: &[Bytes]) -> Result<(), Refused> {
        let count_refusal = |_: &Refused| self.shared.metrics.refused.inc_by(transactions.len() as u64);
        self.shared.mempool.check(transactions).inspect_err(count_refusal)
    }

    /// Call it before [`Handle::submit`], or the commit may be missed.
    pub fn wait_for(&self, ids: Vec<TxId>) -> Waiting {
        self.shared.waiters.register(ids)
    }

    /// As [`Handle::wait_for`], for a system transaction.
    pub fn wait_for_verdict(&self, id: TxId) -> oneshot::Receiver<Verdict> {
        self.shared.verdicts.register(id)
    }

    pub async fn query(&self, key: Vec<u8>) -> anyhow::Result<Option<Vec<u8>>> {
        self.shared
            .executor
            .send(Query(key))
            .await?
            .map_err(|error| anyhow!("the application failed: {error}"))
    }

    /// A copy, as the executor waits for as long as the original is borrowed.
    pub fn head(&self) -> Head {
        self.shared.head.borrow().clone()
    }

    pub fn watch_head(&self) -> watch::Receiver<Head> {
        self.shared.head.subscribe()
    }

    pub fn store(&self) -> &Store {
        &self.shared.store
    }

    pub fn status(&self) -> ReplicaStatus {
        *self.shared.replica.lock()
    }

    pub fn restore_progress(&self) -> RestoreProgress {
        *self.shared.restore.lock()
    }

    /// The network has decided at least this far.
    pub fn network_slot(&self) -> Slot {
        let applied = self.shared.head.borrow().position().0;
        applied.max(self.status().network_slot).max(self.restore_progress().network_slot)
    }

    /// Why this validator's guardian is not signing, if it is not.
    pub fn not_signing(&self) -> Option<String> {
        self.shared.not_signing.lock().clone()
    }

    /// How many validators are connected, and how many other nodes.
    pub fn connections(&self) -> (usize, usize) {
        let wiring = self.router.wiring();
        let roster = wiring.roster.read();
        let members = wiring.committee.members().iter();
        let validators = members.filter(|member| roster.number(&member.identity_key).is_some()).count();
        (validators, roster.connections() - validators)
    }

    /// Whether this node has lately had a broken block from `lane` for `slot`.
    pub fn saw_dead_block(&self, slot: Slot, lane: ValidatorIndex) -> bool {
        self.shared.dead_blocks.lock().contains(&(slot, lane))
    }

    pub fn mempool_bytes(&self) -> usize {
        self.shared.mempool.used_bytes()
    }
}
