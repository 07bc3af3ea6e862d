//! Keeps the application's view of pending transactions in step with the node's mempool (docs/applications.md,
//! "The mempool"). The rules are in [`CheckedSet`]. This module makes the calls, and holds the locks.
//!
//! Locks are taken in this order: the mempool connection, the checked set, and the node's mempool.

mod checking;
mod releasing;
mod sweeper;

use std::sync::Arc;

use parking_lot::{Condvar, Mutex, RwLock};
use sheaf_comet::{CheckedSet, Limits, Params};
use sheaf_ledger::{Mempool, Standing, Transaction};
use sheaf_types::TxId;

pub use self::checking::Verdict;
pub(crate) use self::releasing::{NextBlock, Releaser};
pub use self::sweeper::Attachment;

/// A running node's mempool.
pub trait NodeMempool: Send + Sync {
    fn standings(&self, ids: &[TxId]) -> Vec<Standing>;

    /// Says whether the node's transactions leave in its own blocks.
    fn is_proposing(&self) -> bool;

    fn submit(&self, transaction: Transaction);

    /// Drops those of `ids` that are in no block yet, and returns them.
    fn withdraw(&self, ids: Vec<TxId>) -> Vec<TxId>;

    fn at_gate(&self, work: &mut dyn FnMut(&mut Mempool));

    fn release_first(&self, chosen: Vec<Transaction>);
}

/// A node's own choices.
#[derive(Clone, Copy, Debug)]
pub struct MempoolSettings {
    pub rechecks: bool,
    pub prepares_proposals: bool,
    pub max_pending: usize,
    pub max_bytes: usize,
}

pub(crate) struct Checks {
    settings: MempoolSettings,
    /// A transaction that is in the log may still be waiting for a height.
    has_backlog: bool,
    state: Mutex<State>,
    /// This wakes the sweeper after a Commit, and when it is to stop.
    changed: Condvar,
    /// There is none between two engines.
    node: RwLock<Option<Arc<dyn NodeMempool>>>,
}

struct State {
    set: CheckedSet,
    is_gate_shut: bool,
    /// Something has been checked or committed since PrepareProposal was last asked.
    has_news: bool,
}

impl Checks {
    pub fn new(settings: MempoolSettings, has_backlog: bool) -> Self {
        let set = CheckedSet::new(Params::default().limits(0), has_backlog);
        let state = Mutex::new(State { set, is_gate_shut: false, has_news: false });
        Self { settings, has_backlog, state, changed: Condvar::new(), node: RwLock::default() }
    }

    pub fn node(&self) -> Option<Arc<dyn NodeMempool>> {
        self.node.read().clone()
    }

    pub fn set_limits(&self, limits: Limits, lanes: usize) {
        self.state.lock().set.set_limits(limits, lanes);
    }

    /// Takes transactions that a block has run, or that never will run.
    pub fn forget(&self, ids: impl Iterator<Item = TxId>) {
        let mut state = self.state.lock();
        // An empty set spares a lazy caller the hashing.
        if state.set.size().0 > 0 {
            ids.for_each(|id| state.set.remove(&id));
        }
    }

    /// Something has reached the mempool without CheckTx.
    pub fn note_news(&self) {
        self.state.lock().has_news = true;
    }

    /// The application has lost the state that it checks against, by a Commit or by a restart.
    pub fn on_reset(&self) {
        let mut state = self.state.lock();
        state.has_news = true;
        if self.settings.rechecks {
            state.set.on_commit();
            if state.set.has_stale() {
                self.changed.notify_all();
            }
        }
    }
}
