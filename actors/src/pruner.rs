//! Deletes old epochs as new ones open. It has a thread to itself, as freeing the space can take minutes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use actix::{Actor, Context, Handler};
use sheaf_storage::StoreError;

use crate::wiring::{Enter, Shared};

pub(crate) struct Pruner {
    /// `None` for an archive.
    retained_epochs: Option<u64>,
    /// The index has no entry before this one, unless it is from before the node started.
    swept_to: u64,
    shared: Arc<Shared>,
}

impl Pruner {
    pub fn new(retained_epochs: Option<u64>, shared: Arc<Shared>) -> Self {
        Self { retained_epochs, swept_to: shared.store.first_index(), shared }
    }

    fn prune(&mut self) -> Result<(), StoreError> {
        // This actor is too busy to hear that the node is stopping, and the executor is not.
        let (store, is_running) = (&self.shared.store, || self.shared.executor.connected());
        if let Some(retained) = self.retained_epochs.filter(|_| self.shared.retain_from.load(Relaxed) > 0) {
            let (mut oldest, needed) =
                (store.current_opening()?.state.epoch - retained, self.shared.retain_from.load(Relaxed));
            while oldest > store.first_epoch() && store.expect_opening(oldest)?.slot.0 >= needed {
                oldest = oldest - 1;
            }
            store.prune(oldest)?;
        }
        let first_index = store.first_index();
        self.shared.metrics.first_index.set(first_index as i64);
        // Waiting until a third of the index is stale keeps the cost for each entry constant.
        if store.indexes_transactions() && 2 * (first_index - self.swept_to) > store.log_size()? - first_index
        {
            store.sweep_index(is_running)?;
            self.swept_to = first_index;
        }
        Ok(())
    }

    fn prune_or_halt(&mut self) {
        let pruned = self.prune();
        self.shared.or_halt(pruned);
    }
}

impl Actor for Pruner {
    type Context = Context<Self>;

    fn started(&mut self, _: &mut Context<Self>) {
        self.prune_or_halt();
    }
}

impl Handler<Enter> for Pruner {
    type Result = ();

    fn handle(&mut self, _: Enter, _: &mut Context<Self>) {
        self.prune_or_halt();
    }
}
