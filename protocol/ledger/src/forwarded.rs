//! Transactions that a node which cannot propose has handed to a validator, until it sees them commit.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use sheaf_types::TxId;

#[derive(Default)]
pub(crate) struct Forwarded {
    waiting: BTreeMap<TxId, Bytes>,
    /// Each batch by the ledger time at which it left, oldest first.
    batches: VecDeque<(u64, Vec<TxId>)>,
    bytes: usize,
}

impl Forwarded {
    pub fn count(&self) -> usize {
        self.waiting.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn insert(&mut self, transactions: &[Bytes], time_ms: u64) {
        let ids: Vec<TxId> = transactions.iter().map(|transaction| TxId::of(transaction)).collect();
        for (id, transaction) in ids.iter().zip(transactions) {
            if self.waiting.insert(*id, transaction.clone()).is_none() {
                self.bytes += transaction.len();
            }
        }
        self.batches.push_back((time_ms, ids));
    }

    pub fn remove(&mut self, id: &TxId) -> Option<Bytes> {
        self.waiting.remove(id).inspect(|transaction| self.bytes -= transaction.len())
    }

    /// Gives up on those that left before `time_ms`, oldest first.
    pub fn recall(&mut self, time_ms: u64) -> Vec<Bytes> {
        let mut overdue = Vec::new();
        while let Some((_, ids)) = self.batches.pop_front_if(|(left_ms, _)| *left_ms < time_ms) {
            overdue.extend(ids.iter().filter_map(|id| self.remove(id)));
        }
        overdue
    }
}
