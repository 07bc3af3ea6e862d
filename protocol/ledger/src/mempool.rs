//! Transactions that wait for this node's next block.

use std::collections::VecDeque;

use bytes::Bytes;
use sheaf_types::{MAX_TRANSACTION_BYTES, Parameters, SystemTransaction, TxId};

use crate::forwarded::Forwarded;

/// Charged for each transaction on top of its bytes, so that tiny ones cannot outgrow the limit.
const BOOKKEEPING_BYTES: usize = 64;
/// For how many times Δ of ledger time a forwarded transaction is awaited before it goes to another validator.
const FORWARD_PATIENCE: u32 = 12;
/// Forwarded system transactions are dropped while this many are waiting.
const MAX_FORWARDED_SYSTEM: usize = 16;
/// The most transactions in one forwarded batch. Together they have at most the bytes of the largest one.
pub const MAX_FORWARDED: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refused {
    #[error("a transaction is empty; it must have at least one byte")]
    Empty,
    #[error("a transaction has {0} bytes; the limit is 1 MiB")]
    TooLarge(usize),
    #[error(
        "this needs {needed} bytes of a mempool that holds {capacity}; send less at once, or raise `mempool.max_bytes`"
    )]
    NeverFits { needed: usize, capacity: usize },
    #[error("the mempool is full ({used} of {capacity} bytes); nothing was accepted, so try again shortly")]
    Full { used: usize, capacity: usize },
}

/// First in, first out. It remembers nothing but what is waiting, so a refusal leaves no trace.
pub struct Mempool {
    queue: VecDeque<Bytes>,
    /// Apart, as a block takes only a few and they must hold nothing else up.
    system: VecDeque<Bytes>,
    used: usize,
    /// Bytes that have left in blocks and are not yet committed. They count against the capacity.
    in_flight: usize,
    forwarded: Forwarded,
    /// Ledger time at the last applied slot.
    time_ms: u64,
    capacity: usize,
}

fn cost(transaction: &Bytes) -> usize {
    transaction.len() + BOOKKEEPING_BYTES
}

impl Mempool {
    pub fn new(capacity: usize) -> Self {
        Self {
            queue: VecDeque::new(),
            system: VecDeque::new(),
            used: 0,
            in_flight: 0,
            forwarded: Forwarded::default(),
            time_ms: 0,
            capacity,
        }
    }

    pub fn room_for(transactions: &[Bytes]) -> usize {
        transactions.iter().map(cost).sum()
    }

    /// Accepts all of `transactions` or none.
    pub fn admit(&mut self, transactions: Vec<Bytes>) -> Result<(), Refused> {
        self.used += self.check(&transactions)?;
        transactions.into_iter().for_each(|transaction| self.queue_for(&transaction).push_back(transaction));
        Ok(())
    }

    /// The room that `transactions` would take, if they would be accepted now.
    pub fn check(&self, transactions: &[Bytes]) -> Result<usize, Refused> {
        for transaction in transactions {
            match transaction.len() {
                0 => return Err(Refused::Empty),
                size if size > MAX_TRANSACTION_BYTES => return Err(Refused::TooLarge(size)),
                _ => {}
            }
        }
        let (needed, capacity) = (Self::room_for(transactions), self.capacity);
        if needed > capacity {
            return Err(Refused::NeverFits { needed, capacity });
        }
        if self.used_bytes() + needed > capacity {
            return Err(Refused::Full { used: self.used_bytes(), capacity });
        }
        Ok(needed)
    }

    /// Puts the transactions of a lost block back at the front. They were accepted once, so the limit
    /// does not apply; the lane's byte cap bounds them instead.
    pub fn requeue(&mut self, transactions: Vec<Bytes>) {
        for transaction in transactions.into_iter().rev() {
            self.used += cost(&transaction);
            self.queue_for(&transaction).push_front(transaction);
        }
    }

    /// The oldest transactions that fit the limits.
    pub fn take(&mut self, max_bytes: usize, max_count: usize) -> Vec<Bytes> {
        let mut bytes = 0;
        let mut take = |queue: &mut VecDeque<Bytes>, max_count| {
            let fits = |transaction: &&Bytes| {
                let fits = bytes + transaction.len() <= max_bytes;
                bytes += if fits { transaction.len() } else { 0 };
                fits
            };
            let count = queue.iter().take(max_count).take_while(fits).count();
            queue.drain(..count).collect::<Vec<Bytes>>()
        };
        let system = take(&mut self.system, SystemTransaction::MAX_PER_BLOCK.min(max_count));
        let mut taken = take(&mut self.queue, max_count - system.len());
        taken.extend(system);
        self.used -= Self::room_for(&taken);
        taken
    }

    /// Takes a batch from another node. Any node can send one, so they get only half of the room.
    pub fn admit_forwarded(&mut self, mut transactions: Vec<Bytes>) -> Result<(), Refused> {
        let mut places = self.system.len()..MAX_FORWARDED_SYSTEM;
        transactions.retain(|transaction| !SystemTransaction::is_one(transaction) || places.next().is_some());
        match self.used_bytes() {
            used if used > self.capacity / 2 => Err(Refused::Full { used, capacity: self.capacity }),
            _ => self.admit(transactions),
        }
    }

    /// The oldest transactions, to hand to a validator. They are kept until [`Mempool::confirm`].
    pub fn forward(&mut self) -> Vec<Bytes> {
        let batch = self.take(MAX_TRANSACTION_BYTES, MAX_FORWARDED);
        if !batch.is_empty() {
            self.forwarded.insert(&batch, self.time_ms);
        }
        batch
    }

    pub fn has_forwarded(&self) -> bool {
        self.forwarded.count() > 0
    }

    /// A transaction has committed. Says whether this node had forwarded it.
    pub fn confirm(&mut self, id: &TxId) -> bool {
        self.forwarded.remove(id).is_some()
    }

    #[doc(hidden)]
    #[deprecated = "use `take_overdue` and `requeue`"]
    pub fn recall(&mut self, time_ms: u64, parameters: &Parameters) -> bool {
        let overdue = self.take_overdue(time_ms, parameters);
        let has_any = !overdue.is_empty();
        self.requeue(overdue);
        has_any
    }

    /// Given the ledger time of a slot whose transactions are confirmed, gives up on the forwarded ones that are
    /// overdue and returns them. Going by ledger time, a node that lags does not repeat itself.
    pub fn take_overdue(&mut self, time_ms: u64, parameters: &Parameters) -> Vec<Bytes> {
        self.time_ms = time_ms;
        let patience_ms = (FORWARD_PATIENCE * parameters.delta).as_millis() as u64;
        self.forwarded.recall(time_ms.saturating_sub(patience_ms))
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.system.is_empty()
    }

    fn queue_for(&mut self, transaction: &[u8]) -> &mut VecDeque<Bytes> {
        if SystemTransaction::is_one(transaction) { &mut self.system } else { &mut self.queue }
    }

    pub fn set_in_flight(&mut self, bytes: usize) {
        self.in_flight = bytes;
    }

    pub fn used_bytes(&self) -> usize {
        self.used + self.in_flight + self.forwarded.bytes() + 2 * BOOKKEEPING_BYTES * self.forwarded.count()
    }
}
