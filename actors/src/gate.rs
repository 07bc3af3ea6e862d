//! What an application's checks do to a running node's mempool.

use sheaf_ledger::{Mempool, Standing, Transaction};
use sheaf_node_core::Report;
use sheaf_types::TxId;

use crate::Handle;

impl Handle {
    pub fn standings_of(&self, ids: &[TxId]) -> Vec<Standing> {
        self.mempool.lock().standings(ids.iter().copied())
    }

    /// Says whether this node's transactions leave in its own blocks.
    pub fn is_proposing(&self) -> bool {
        self.reporter.head.borrow().is_validator() && !self.status().is_forwarding
    }

    /// Drops those of `ids` that are in no block yet, tells their clients, and returns them.
    pub fn withdraw(&self, mut ids: Vec<TxId>) -> Vec<TxId> {
        let mut mempool = self.mempool.lock();
        ids.retain(|id| mempool.withdraw(id));
        drop(mempool);
        if !ids.is_empty() {
            self.reporter.publish(Report::Evicted(ids.clone()));
        }
        ids
    }

    /// Gives `work` the mempool, so that it can hold transactions back or release them.
    pub fn at_gate<T>(&self, work: impl FnOnce(&mut Mempool) -> T) -> T {
        let (outcome, wake) = self.mempool.release(work);
        self.wake_replica(wake);
        outcome
    }

    pub fn release_first(&self, chosen: Vec<Transaction>) {
        self.at_gate(|mempool| mempool.release_first(chosen, self.reporter.time()));
    }
}
