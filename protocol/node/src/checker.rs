//! Has the application check the transactions that pass between nodes, which ABCI calls CheckTx.

use bytes::Bytes;
use sheaf_consensus::ReplicaStatus;
use sheaf_ledger::Mempool;
use sheaf_types::SystemTransaction;

use crate::{CheckerInput, Effects, Machine, Now, Occasion, Permit, Published, SharedMempool};

/// Ask the application whether each of these is acceptable, and answer with [`CheckerInput::Checked`].
pub struct CheckTask {
    pub transactions: Vec<Bytes>,
    pub occasion: Occasion,
}

pub struct TxChecker {
    mempool: SharedMempool,
    replica: Published<ReplicaStatus>,
    /// The batch that the application is checking.
    batch: Option<Batch>,
}

struct Batch {
    ordinary: Vec<Bytes>,
    /// The ledger judges these, and the application never sees them.
    system: Vec<Bytes>,
    occasion: Occasion,
    _permit: Permit,
}

impl Machine for TxChecker {
    type Input = CheckerInput;
    type Task = CheckTask;

    fn on_input(&mut self, input: CheckerInput, _: Now, out: &mut Effects<CheckTask>) -> anyhow::Result<()> {
        match input {
            CheckerInput::Check { transactions, occasion, permit } => {
                let (system, ordinary): (Vec<_>, Vec<_>) =
                    transactions.into_iter().partition(|transaction| SystemTransaction::is_one(transaction));
                out.task(CheckTask { transactions: ordinary.clone(), occasion });
                self.batch = Some(Batch { ordinary, system, occasion, _permit: permit });
            }
            CheckerInput::Checked(verdicts) => {
                self.batch.take().into_iter().for_each(|batch| self.admit(batch, verdicts.as_deref(), out))
            }
        }
        Ok(())
    }
}

impl TxChecker {
    pub(crate) fn new(mempool: SharedMempool, replica: Published<ReplicaStatus>) -> Self {
        Self { mempool, replica, batch: None }
    }

    fn admit(&self, batch: Batch, verdicts: Option<&[bool]>, out: &mut Effects<CheckTask>) {
        let Batch { ordinary: mut valid, system, occasion, .. } = batch;
        let room = Mempool::room_for(&valid) + Mempool::room_for(&system);
        match (verdicts, occasion) {
            (Some(verdicts), _) => {
                let mut verdicts = verdicts.iter();
                valid.retain(|_| verdicts.next() == Some(&true));
            }
            // Their sender will repeat them, whereas nobody else has this node's own.
            (None, Occasion::Forwarded) => valid.clear(),
            (None, Occasion::Overdue) => {}
        }
        valid.extend(system);
        match occasion {
            Occasion::Overdue => {
                out.wake_replica(self.mempool.requeue(valid));
                self.mempool.release_overdue(room);
            }
            // A node that would only pass them on again drops them, and their sender tries another.
            Occasion::Forwarded if !self.replica.get().can_sign => out.discard("forward_refused"),
            Occasion::Forwarded => match self.mempool.admit_forwarded(valid) {
                Ok(wake) => out.wake_replica(wake),
                Err(_) => out.discard("forward_refused"),
            },
        }
    }
}
