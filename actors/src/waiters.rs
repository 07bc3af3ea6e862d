//! The channels on which waiting clients hear of their transactions.

use std::sync::Arc;

use parking_lot::Mutex;
use sheaf_ledger::Placement;
use sheaf_node_core::{Outcome, Receipts, SystemReceipt, WaitId, WaitList};
use sheaf_types::TxId;
use tokio::sync::oneshot;

#[derive(Default)]
pub(crate) struct Waiters {
    clients: Mutex<WaitList<oneshot::Sender<Vec<Outcome>>>>,
    operators: Mutex<Vec<(TxId, oneshot::Sender<SystemReceipt>)>>,
}

/// One request's wait. Dropping it gives the wait up.
pub struct Waiting {
    waiters: Arc<Waiters>,
    wait: WaitId,
    ids: Vec<TxId>,
    outcomes: oneshot::Receiver<Vec<Outcome>>,
}

impl Waiters {
    pub fn register(self: &Arc<Self>, ids: Vec<TxId>) -> Waiting {
        let (reply, outcomes) = oneshot::channel();
        let wait = self.clients.lock().register(&ids, reply);
        Waiting { waiters: self.clone(), wait, ids, outcomes }
    }

    pub fn register_system(&self, id: TxId) -> oneshot::Receiver<SystemReceipt> {
        let ((reply, receipt), mut waiting) = (oneshot::channel(), self.operators.lock());
        waiting.retain(|(_, reply)| !reply.is_closed());
        waiting.push((id, reply));
        receipt
    }

    pub fn resolve(&self, receipts: &Receipts) {
        let finished = self.clients.lock().resolve(receipts.outcomes());
        finished.into_iter().for_each(|(reply, outcomes)| _ = reply.send(outcomes));
        for (id, receipt) in receipts.system() {
            let mut waiting = self.operators.lock();
            waiting
                .extract_if(.., |(awaited, _)| *awaited == id)
                .for_each(|(_, reply)| _ = reply.send(receipt.clone()));
        }
    }

    pub fn abandon(&self, ids: &[TxId]) {
        let mut clients = self.clients.lock();
        ids.iter().for_each(|id| drop(clients.abandon(id)));
    }
}

impl Waiting {
    pub fn ids(&self) -> &[TxId] {
        &self.ids
    }

    /// Takes those of its transactions that had committed before the wait began.
    pub fn skip(&self, committed: &[(TxId, Placement)]) {
        let finished = self.waiters.clients.lock().resolve_for(self.wait, committed);
        finished.into_iter().for_each(|(reply, outcomes)| _ = reply.send(outcomes));
    }

    /// Returns an outcome for each transaction, in order, once all are committed and applied. Returns `None` if the
    /// node has dropped one.
    pub async fn outcomes(&mut self) -> Option<Vec<Outcome>> {
        if self.ids.is_empty() {
            return Some(Vec::new());
        }
        (&mut self.outcomes).await.ok()
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let ids = std::mem::take(&mut self.ids);
        self.waiters.clients.lock().cancel(self.wait, ids);
    }
}
