//! The channels on which waiting clients hear of their transactions.

use std::sync::Arc;

use parking_lot::Mutex;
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
}

impl Waiting {
    pub fn ids(&self) -> &[TxId] {
        &self.ids
    }

    /// Returns an outcome for each transaction, in order, once all are committed and applied.
    pub async fn outcomes(&mut self) -> Vec<Outcome> {
        if self.ids.is_empty() {
            return Vec::new();
        }
        // The sender lives in `waiters` until it has sent.
        (&mut self.outcomes).await.unwrap_or_default()
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let ids = std::mem::take(&mut self.ids);
        self.waiters.clients.lock().cancel(self.wait, ids);
    }
}
