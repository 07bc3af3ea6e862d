//! The mempool, shared by the API's threads and the proposer. A lock is cheaper here than a round trip
//! through a mailbox, and a client gets its refusal at once.

use std::collections::BTreeMap;

use bytes::Bytes;
use hashbrown::HashSet;
use parking_lot::Mutex;
use prometheus::IntGauge;
use sheaf_ledger::{Mempool, Proposal, Refused};
use sheaf_shred::MAX_BLOCK_TRANSACTIONS;
use sheaf_types::{Parameters, Slot, TxId};

pub(crate) struct SharedMempool {
    state: Mutex<State>,
    used_bytes: IntGauge,
}

struct State {
    mempool: Mempool,
    /// The size of each block that has been built and not yet committed.
    in_flight: BTreeMap<Slot, usize>,
    /// The bytes of overdue transactions that the application has yet to judge again.
    overdue: usize,
}

/// Whether the replica has to be told that transactions are waiting.
#[must_use]
#[derive(PartialEq, Eq)]
pub(crate) enum Wake {
    Yes,
    No,
}

impl Wake {
    fn when(is_needed: bool) -> Self {
        if is_needed { Self::Yes } else { Self::No }
    }
}

impl SharedMempool {
    pub fn new(capacity: usize, used_bytes: IntGauge) -> Self {
        Self {
            state: Mutex::new(State {
                mempool: Mempool::new(capacity),
                in_flight: BTreeMap::new(),
                overdue: 0,
            }),
            used_bytes,
        }
    }

    pub fn admit(&self, transactions: Vec<Bytes>) -> Result<Wake, Refused> {
        self.fill(|mempool| mempool.admit(transactions))
    }

    pub fn check(&self, transactions: &[Bytes]) -> Result<(), Refused> {
        self.state.lock().mempool.check(transactions).map(drop)
    }

    pub fn admit_forwarded(&self, transactions: Vec<Bytes>) -> Result<Wake, Refused> {
        self.fill(|mempool| mempool.admit_forwarded(transactions))
    }

    /// Only the first transaction since a block was built wakes the replica.
    fn fill(&self, admit: impl FnOnce(&mut Mempool) -> Result<(), Refused>) -> Result<Wake, Refused> {
        self.update(|state| {
            let was_empty = state.mempool.is_empty();
            admit(&mut state.mempool).map(|()| Wake::when(was_empty && !state.mempool.is_empty()))
        })
    }

    pub fn forward(&self) -> (Vec<Bytes>, Wake) {
        self.update(|state| (state.mempool.forward(), Wake::when(!state.mempool.is_empty())))
    }

    /// Those of the committed `ids` that this node had forwarded.
    pub fn confirm(&self, ids: impl Iterator<Item = TxId>) -> HashSet<TxId> {
        self.update(|state| match state.mempool.has_forwarded() {
            true => ids.filter(|id| state.mempool.confirm(id)).collect(),
            false => HashSet::new(),
        })
    }

    /// They keep their room until [`SharedMempool::put_back`].
    pub fn take_overdue(&self, time_ms: u64, parameters: &Parameters) -> Vec<Bytes> {
        self.update(|state| {
            let overdue = state.mempool.take_overdue(time_ms, parameters);
            state.overdue += Mempool::room_for(&overdue);
            overdue
        })
    }

    /// Leaves no more than `window` bytes in blocks that have not committed.
    pub fn take(&self, proposal: &Proposal, window: u64) -> (Vec<Bytes>, Wake) {
        self.update(|state| {
            let room = window.saturating_sub(state.in_flight.values().sum::<usize>() as u64);
            let taken = state.mempool.take(proposal.max_bytes.min(room) as usize, MAX_BLOCK_TRANSACTIONS);
            state.in_flight.insert(proposal.slot, taken.iter().map(Bytes::len).sum());
            (taken, Wake::when(!state.mempool.is_empty()))
        })
    }

    pub fn requeue(&self, slot: Slot, transactions: Vec<Bytes>) {
        self.update(|state| {
            state.in_flight.remove(&slot);
            state.mempool.requeue(transactions);
        });
    }

    /// `valid` is what remains of overdue transactions that took up `room`.
    pub fn put_back(&self, valid: Vec<Bytes>, room: usize) {
        self.update(|state| {
            state.overdue = state.overdue.saturating_sub(room);
            state.mempool.requeue(valid);
        });
    }

    /// This node's lane has been applied up to its block for `slot`.
    pub fn committed(&self, slot: Slot) {
        self.update(|state| state.in_flight = state.in_flight.split_off(&(slot + 1)));
    }

    pub fn drain(&self) -> Vec<Bytes> {
        let batch = || Some(self.update(|state| state.mempool.take(usize::MAX, usize::MAX)));
        std::iter::from_fn(batch).take_while(|batch| !batch.is_empty()).flatten().collect()
    }

    pub fn is_waiting(&self) -> bool {
        !self.state.lock().mempool.is_empty()
    }

    pub fn used_bytes(&self) -> usize {
        self.state.lock().mempool.used_bytes()
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        let in_flight = state.in_flight.values().sum::<usize>() + state.overdue;
        state.mempool.set_in_flight(in_flight);
        self.used_bytes.set(state.mempool.used_bytes() as i64);
        result
    }
}

#[cfg(test)]
mod tests {
    use sheaf_types::{BlockRef, Digest, ValidatorIndex};

    use super::*;

    #[test]
    fn blocks_are_empty_while_the_window_is_full() {
        let mempool = SharedMempool::new(1 << 20, IntGauge::new("used", "bytes").unwrap());
        let _ = mempool.admit(vec![Bytes::from(vec![1; 10]); 20]).unwrap();
        let parent = BlockRef { slot: Slot(0), lane: ValidatorIndex(0), id: Digest([0; 32]) };
        let take = |slot| mempool.take(&Proposal { slot: Slot(slot), parent, max_bytes: 40 }, 60).0.len();
        assert_eq!([1, 2, 3].map(take), [4, 2, 0]);
        mempool.committed(Slot(1));
        assert_eq!([4, 5].map(take), [4, 0]);
    }

    #[test]
    fn overdue_transactions_keep_their_room_while_they_are_judged() {
        let mempool = SharedMempool::new(1500, IntGauge::new("used", "bytes").unwrap());
        let large = || vec![Bytes::from(vec![1; 1000])];
        let _ = (mempool.admit(large()).unwrap(), mempool.forward());
        let overdue = mempool.take_overdue(60_000, &Parameters::default());
        assert!(overdue == large() && mempool.check(&large()).is_err());
        mempool.put_back(Vec::new(), Mempool::room_for(&overdue));
        assert_eq!(mempool.used_bytes(), 0);
    }
}
