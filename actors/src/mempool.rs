//! The mempool, shared by the API's threads and the proposer. A lock is cheaper here than a round trip
//! through a mailbox, and a client gets its refusal at once.

use std::collections::BTreeMap;

use bytes::Bytes;
use parking_lot::Mutex;
use prometheus::IntGauge;
use sheaf_ledger::{Mempool, Proposal, Refused};
use sheaf_shred::MAX_BLOCK_TRANSACTIONS;
use sheaf_types::Slot;

pub(crate) struct SharedMempool {
    state: Mutex<State>,
    used_bytes: IntGauge,
}

struct State {
    mempool: Mempool,
    /// The size of each block that has been built and not yet committed.
    in_flight: BTreeMap<Slot, usize>,
}

/// Whether the replica has to be told that transactions are waiting.
#[must_use]
#[derive(PartialEq, Eq)]
pub(crate) enum Wake {
    Yes,
    No,
}

impl SharedMempool {
    pub fn new(capacity: usize, used_bytes: IntGauge) -> Self {
        Self {
            state: Mutex::new(State { mempool: Mempool::new(capacity), in_flight: BTreeMap::new() }),
            used_bytes,
        }
    }

    /// Only the first transaction since a block was built wakes the replica.
    pub fn admit(&self, transactions: Vec<Bytes>) -> Result<Wake, Refused> {
        self.update(|state| {
            let wake =
                if state.mempool.is_empty() && !transactions.is_empty() { Wake::Yes } else { Wake::No };
            state.mempool.admit(transactions).map(|()| wake)
        })
    }

    pub fn take(&self, proposal: &Proposal) -> (Vec<Bytes>, Wake) {
        self.update(|state| {
            let taken = state.mempool.take(proposal.max_bytes as usize, MAX_BLOCK_TRANSACTIONS);
            state.in_flight.insert(proposal.slot, taken.iter().map(Bytes::len).sum());
            (taken, if state.mempool.is_empty() { Wake::No } else { Wake::Yes })
        })
    }

    pub fn requeue(&self, slot: Slot, transactions: Vec<Bytes>) {
        self.update(|state| {
            state.in_flight.remove(&slot);
            state.mempool.requeue(transactions);
        });
    }

    /// This node's lane has been applied up to its block for `slot`.
    pub fn committed(&self, slot: Slot) {
        self.update(|state| state.in_flight = state.in_flight.split_off(&(slot + 1)));
    }

    pub fn used_bytes(&self) -> usize {
        self.state.lock().mempool.used_bytes()
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let in_flight = state.in_flight.values().sum();
        state.mempool.set_in_flight(in_flight);
        self.used_bytes.set(state.mempool.used_bytes() as i64);
        result
    }
}
