//! Has the application check the transactions that pass between nodes, which ABCI calls CheckTx.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use sheaf_consensus::ReplicaStatus;
use sheaf_ledger::{Standing, Transaction};
use sheaf_types::{Digest, Ed25519Key, SystemTransaction, Time};

use crate::{
    CheckerInput, Effects, EpochContext, Forwarder, Machine, Now, Occasion, Permit, Published, Report,
    SharedMempool, Wake,
};

/// This is more than the most guests and validators. Forgetting a sender costs it only a retry.
const MAX_SENDERS: usize = 8192;

type Out = Effects<CheckTask>;

/// Ask the application whether each of these is acceptable, and answer with [`CheckerInput::Checked`].
pub struct CheckTask {
    pub transactions: Vec<Bytes>,
    pub occasion: Occasion,
}

pub struct TxChecker {
    mempool: SharedMempool,
    replica: Published<ReplicaStatus>,
    /// The name of the last batch that was taken from each sender.
    tails: BTreeMap<Ed25519Key, Digest>,
    /// The batch that the application is checking.
    batch: Option<Batch>,
}

struct Batch {
    transactions: Vec<Transaction>,
    /// This is `None` for the node's own overdue transactions.
    forwarded: Option<Forwarded>,
}

struct Forwarded {
    by: Forwarder,
    /// Only a batch with a link has a name.
    name: Option<Digest>,
    context: Arc<EpochContext>,
    _permit: Permit,
}

impl Machine for TxChecker {
    type Input = CheckerInput;
    type Task = CheckTask;

    fn on_input(&mut self, input: CheckerInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            CheckerInput::Forwarded { transactions, by, context, permit } => {
                self.on_forwarded(transactions, by, context, permit, out)
            }
            CheckerInput::Overdue(transactions) => {
                self.check(transactions.into_iter().map(Transaction::from).collect(), None, out)
            }
            CheckerInput::Checked(verdicts) => match self.batch.take() {
                Some(Batch { transactions, forwarded: Some(forwarded) }) => {
                    let admitted = self.admit(transactions, forwarded, verdicts, now.time, out);
                    admitted.unwrap_or_else(|| out.discard("forward_refused"));
                }
                Some(Batch { transactions, forwarded: None }) => self.retry(&transactions, verdicts, out),
                None => {}
            },
        }
        Ok(())
    }
}

impl TxChecker {
    pub(crate) fn new(mempool: SharedMempool, replica: Published<ReplicaStatus>) -> Self {
        Self { mempool, replica, tails: BTreeMap::new(), batch: None }
    }

    fn on_forwarded(
        &mut self,
        transactions: Vec<Bytes>,
        by: Forwarder,
        context: Arc<EpochContext>,
        permit: Permit,
        out: &mut Out,
    ) {
        // Taking a batch whose predecessor was lost would let its transactions overtake.
        if by.link.and_then(|link| link.after).is_some_and(|after| self.tails.get(&by.key) != Some(&after)) {
            return out.discard("forward_out_of_order");
        }
        let mut transactions: Vec<_> = transactions.into_iter().map(Transaction::from).collect();
        if transactions.is_empty() {
            return out.discard("malformed");
        }
        let name = by.link.map(|link| link.name(transactions.iter().map(|each| each.id)));
        // An application with nonces would refuse a second look at what it has accepted.
        let mut standings =
            self.mempool.lock().standings(transactions.iter().map(|each| each.id)).into_iter();
        transactions.retain(|_| standings.next() == Some(Standing::New));
        self.check(transactions, Some(Forwarded { by, name, context, _permit: permit }), out);
    }

    /// The ledger judges system transactions, and the application never sees them.
    fn check(&mut self, transactions: Vec<Transaction>, forwarded: Option<Forwarded>, out: &mut Out) {
        let ordinary = transactions.iter().filter(|each| !SystemTransaction::is_one(&each.bytes));
        let occasion = if forwarded.is_some() { Occasion::Forwarded } else { Occasion::Overdue };
        out.task(CheckTask { transactions: ordinary.map(|each| each.bytes.clone()).collect(), occasion });
        self.batch = Some(Batch { transactions, forwarded });
    }

    /// Returns `None` if the batch is refused. Its sender then tries another validator.
    fn admit(
        &mut self,
        mut transactions: Vec<Transaction>,
        Forwarded { by, name, context, _permit }: Forwarded,
        verdicts: Option<Vec<bool>>,
        now: Time,
        out: &mut Out,
    ) -> Option<()> {
        // A node that would only pass them on again does not take them.
        let mut verdicts = verdicts.filter(|_| !self.replica.get().is_forwarding)?.into_iter();
        transactions.retain(|each| SystemTransaction::is_one(&each.bytes) || verdicts.next() == Some(true));
        let (admitted, wake) = self.mempool.add(|mempool| {
            // The batch may have been held up on its way, while its transactions committed and were forgotten.
            let parameters = context.committee.parameters();
            let is_fresh = by.link.is_none_or(|link| mempool.remembers_since(link.checked_to, parameters));
            is_fresh.then(|| mempool.admit_forwarded(transactions, now).ok()).flatten()
        });
        out.wake_replica(wake);
        admitted?;
        if self.tails.len() >= MAX_SENDERS {
            self.tails.clear();
        }
        self.tails.extend(name.map(|name| (by.key, name)));
        Some(())
    }

    /// If the application is away they all stay, as nobody else may have them.
    fn retry(&self, overdue: &[Transaction], verdicts: Option<Vec<bool>>, out: &mut Out) {
        let mut mempool = self.mempool.lock();
        let refused = overdue.iter().zip(verdicts.into_iter().flatten()).filter(|(_, is_valid)| !is_valid);
        let evicted: Vec<_> = refused.map(|(each, _)| each.id).filter(|id| mempool.evict(id)).collect();
        if !evicted.is_empty() {
            out.report(Report::Evicted(evicted));
        }
        mempool.forward_again();
        out.wake_replica(Wake(mempool.has_unforwarded()));
    }
}
