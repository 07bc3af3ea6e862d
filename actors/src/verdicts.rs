//! Operators who are waiting to hear what became of a system transaction.

use parking_lot::Mutex;
use sheaf_ledger::Rejection;
use sheaf_types::{Epoch, Slot, TxId};
use tokio::sync::oneshot;

/// The slot that committed a change, and the epoch from which it holds.
pub type Verdict = Result<(Slot, Epoch), Rejection>;

#[derive(Default)]
pub(crate) struct Verdicts(Mutex<Vec<(TxId, oneshot::Sender<Verdict>)>>);

impl Verdicts {
    pub fn register(&self, id: TxId) -> oneshot::Receiver<Verdict> {
        let ((reply, verdict), mut waiting) = (oneshot::channel(), self.0.lock());
        waiting.retain(|(_, reply)| !reply.is_closed());
        waiting.push((id, reply));
        verdict
    }

    pub fn resolve(&self, id: TxId, verdict: &Verdict) {
        for (_, reply) in self.0.lock().extract_if(.., |(awaited, _)| *awaited == id) {
            let _ = reply.send(verdict.clone());
        }
    }
}
