//! The thread that checks pending transactions again when no client comes to do it, and forgets those that are gone.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use sheaf_comet::sdk_gas_limit;
use sheaf_ledger::{Mempool, Standing, Transaction};

use super::{Checks, NodeMempool};
use crate::Gateway;
use crate::proto::{CheckTxType, ResponseCheckTx};

const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

/// Ties a gateway to a running node's mempool until it is dropped.
pub struct Attachment {
    gateway: Arc<Gateway>,
    sweeper: Option<JoinHandle<()>>,
}

impl Gateway {
    /// `restored` are the transactions that the node has kept from its last run. They are checked before any other.
    pub fn attach(
        self: &Arc<Self>,
        node: Arc<dyn NodeMempool>,
        restored: &[Transaction],
    ) -> io::Result<Attachment> {
        let mut state = self.checks.state.lock();
        state.is_gate_shut |= self.checks.settings.prepares_proposals;
        if state.is_gate_shut {
            node.at_gate(&mut Mempool::shut_gate);
        }
        *self.checks.node.write() = Some(node);
        drop(state);
        let _ = self.check(restored, CheckTxType::New, |_| true);
        // An application that has outlived the node refuses what it has seen. The next Commit will tell.
        for transaction in restored.iter().filter(|each| !self.checks.state.lock().set.accepts(&each.id)) {
            let gas_wanted =
                sdk_gas_limit(&transaction.bytes).and_then(|gas| gas.try_into().ok()).unwrap_or(0);
            self.note(transaction, ResponseCheckTx { gas_wanted, ..Default::default() });
        }
        let gateway = self.clone();
        let sweeper = thread::Builder::new().name("recheck".into()).spawn(move || gateway.sweep())?;
        Ok(Attachment { gateway: self.clone(), sweeper: Some(sweeper) })
    }

    fn sweep(&self) {
        let mut next_sweep = Instant::now() + SWEEP_INTERVAL;
        loop {
            let mut state = self.checks.state.lock();
            let Some(node) = self.checks.node() else { return };
            if Instant::now() >= next_sweep {
                drop(state);
                self.checks.forget_strays(node.as_ref());
                next_sweep = Instant::now() + SWEEP_INTERVAL;
            } else if state.set.has_stale() {
                drop(state);
                if self.ask_mempool(|connection| self.recheck_some(connection)).is_err() {
                    thread::sleep(RETRY_INTERVAL);
                }
            } else {
                self.checks.changed.wait_until(&mut state, next_sweep);
            }
        }
    }
}

impl Checks {
    fn forget_strays(&self, node: &dyn NodeMempool) {
        let set = &mut self.state.lock().set;
        let ids = set.ids();
        let is_stray = |standing| match standing {
            Standing::New => true,
            Standing::Pending => false,
            Standing::Committed(_) => !self.has_backlog,
        };
        let standings = node.standings(&ids);
        let strays: HashSet<_> = ids
            .into_iter()
            .zip(standings)
            .filter(|(_, standing)| is_stray(*standing))
            .map(|(id, _)| id)
            .collect();
        set.sweep(|id| !strays.contains(id));
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        let checks = &self.gateway.checks;
        let state = checks.state.lock();
        *checks.node.write() = None;
        checks.changed.notify_all();
        drop(state);
        self.sweeper.take().map(JoinHandle::join);
    }
}
