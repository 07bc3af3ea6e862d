//! Transactions that wait for this node's next block.

use std::collections::VecDeque;

use bytes::Bytes;
use sheaf_types::MAX_TRANSACTION_BYTES;

/// Charged for each transaction on top of its bytes, so that tiny ones cannot outgrow the limit.
const BOOKKEEPING_BYTES: usize = 64;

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
    used: usize,
    /// Bytes that have left in blocks and are not yet committed. They count against the capacity.
    in_flight: usize,
    capacity: usize,
}

fn cost(transaction: &Bytes) -> usize {
    transaction.len() + BOOKKEEPING_BYTES
}

impl Mempool {
    pub fn new(capacity: usize) -> Self {
        Self { queue: VecDeque::new(), used: 0, in_flight: 0, capacity }
    }

    /// Accepts all of `transactions` or none.
    pub fn admit(&mut self, transactions: Vec<Bytes>) -> Result<(), Refused> {
        for transaction in &transactions {
            match transaction.len() {
                0 => return Err(Refused::Empty),
                size if size > MAX_TRANSACTION_BYTES => return Err(Refused::TooLarge(size)),
                _ => {}
            }
        }
        let (needed, capacity) = (transactions.iter().map(cost).sum(), self.capacity);
        if needed > capacity {
            return Err(Refused::NeverFits { needed, capacity });
        }
        if self.used_bytes() + needed > capacity {
            return Err(Refused::Full { used: self.used_bytes(), capacity });
        }
        self.used += needed;
        self.queue.extend(transactions);
        Ok(())
    }

    /// Puts the transactions of a lost block back at the front. They were accepted once, so the limit
    /// does not apply; the lane's byte cap bounds them instead.
    pub fn requeue(&mut self, transactions: Vec<Bytes>) {
        for transaction in transactions.into_iter().rev() {
            self.used += cost(&transaction);
            self.queue.push_front(transaction);
        }
    }

    /// The oldest transactions that fit the limits.
    pub fn take(&mut self, max_bytes: usize, max_count: usize) -> Vec<Bytes> {
        let mut bytes = 0;
        let fits = |transaction: &&Bytes| {
            bytes += transaction.len();
            bytes <= max_bytes
        };
        let count = self.queue.iter().take(max_count).take_while(fits).count();
        let taken: Vec<Bytes> = self.queue.drain(..count).collect();
        self.used -= taken.iter().map(cost).sum::<usize>();
        taken
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn set_in_flight(&mut self, bytes: usize) {
        self.in_flight = bytes;
    }

    pub fn used_bytes(&self) -> usize {
        self.used + self.in_flight
    }
}
