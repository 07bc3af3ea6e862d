//! The mempool, with the upload window. Clients and several machines share it under a lock, which is cheaper than
//! a round trip through a mailbox and gives a client its refusal at once.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use hashbrown::HashSet;
use parking_lot::Mutex;
use sheaf_consensus::Event;
use sheaf_ledger::{Mempool, Proposal, Refused};
use sheaf_shred::MAX_BLOCK_TRANSACTIONS;
use sheaf_types::{Parameters, Slot, TxId};

use crate::{ConsensusInput, Envelope};

/// Clones share one mempool.
#[derive(Clone)]
pub struct SharedMempool(Arc<Mutex<State>>);

struct State {
    mempool: Mempool,
    /// The size of each block that has been built and not yet committed.
    in_flight: BTreeMap<Slot, usize>,
    /// The room of the overdue transactions that the application has yet to check again.
    overdue: usize,
}

/// Says whether the replica has to be told that transactions are waiting.
#[must_use]
pub struct Wake(bool);

impl Wake {
    /// Returns the message to deliver, which is for whichever epoch's replica is running by then.
    pub fn envelope(self) -> Option<Envelope> {
        let event = Event::TransactionsWaiting;
        self.0.then(|| ConsensusInput::Event { epoch: None, event, permit: None }.into())
    }
}

impl SharedMempool {
    pub(crate) fn new(capacity: usize) -> Self {
        let state = State { mempool: Mempool::new(capacity), in_flight: BTreeMap::new(), overdue: 0 };
        Self(Arc::new(Mutex::new(state)))
    }

    /// Accepts all of a client's transactions, or none.
    pub fn admit(&self, transactions: Vec<Bytes>) -> Result<Wake, Refused> {
        self.fill(|mempool| mempool.admit(transactions))
    }

    /// Refuses what [`SharedMempool::admit`] would refuse now, and keeps nothing.
    pub fn check(&self, transactions: &[Bytes]) -> Result<(), Refused> {
        self.0.lock().mempool.check(transactions).map(drop)
    }

    /// Returns transactions to the front of the mempool, even if it is full: they were already accepted.
    pub fn requeue(&self, transactions: Vec<Bytes>) -> Wake {
        let wake = Wake(!transactions.is_empty());
        self.update(|state| state.mempool.requeue(transactions));
        wake
    }

    /// Takes out every transaction that has not left in a block or been forwarded.
    pub fn drain(&self) -> Vec<Bytes> {
        let batch = || Some(self.update(|state| state.mempool.take(usize::MAX, usize::MAX)));
        std::iter::from_fn(batch).take_while(|batch| !batch.is_empty()).flatten().collect()
    }

    /// Returns the room taken by all that has been accepted and has not committed.
    pub fn used_bytes(&self) -> usize {
        self.0.lock().mempool.used_bytes()
    }

    pub(crate) fn admit_forwarded(&self, transactions: Vec<Bytes>) -> Result<Wake, Refused> {
        self.fill(|mempool| mempool.admit_forwarded(transactions))
    }

    /// Takes a block's transactions, leaving no more than `window` bytes in blocks that have not committed.
    pub(crate) fn take(&self, proposal: &Proposal, window: u64) -> Vec<Bytes> {
        self.update(|state| {
            let room = window.saturating_sub(state.in_flight.values().sum::<usize>() as u64);
            let taken = state.mempool.take(proposal.max_bytes.min(room) as usize, MAX_BLOCK_TRANSACTIONS);
            state.in_flight.insert(proposal.slot, taken.iter().map(Bytes::len).sum());
            taken
        })
    }

    /// Frees the window's share of this node's block for `slot`, which will never commit.
    pub(crate) fn on_block_lost(&self, slot: Slot) {
        self.update(|state| state.in_flight.remove(&slot));
    }

    /// Frees the window's share of this node's blocks up to the one for `slot`.
    pub(crate) fn on_block_applied(&self, slot: Slot) {
        self.update(|state| state.in_flight = state.in_flight.split_off(&(slot + 1)));
    }

    /// Takes a batch to hand to a validator. The mempool remembers it until it is confirmed or overdue.
    pub(crate) fn forward(&self) -> Vec<Bytes> {
        self.update(|state| state.mempool.forward())
    }

    /// Returns those of the committed `ids` that this node had forwarded, and forgets them.
    pub(crate) fn confirm(&self, ids: impl Iterator<Item = TxId>) -> HashSet<TxId> {
        self.update(|state| match state.mempool.has_forwarded() {
            true => ids.filter(|id| state.mempool.confirm(id)).collect(),
            false => HashSet::new(),
        })
    }

    /// Takes the forwarded transactions that are overdue. They keep their room until
    /// [`SharedMempool::release_overdue`].
    pub(crate) fn take_overdue(&self, time_ms: u64, parameters: &Parameters) -> Vec<Bytes> {
        self.update(|state| {
            let overdue = state.mempool.take_overdue(time_ms, parameters);
            state.overdue += Mempool::room_for(&overdue);
            overdue
        })
    }

    pub(crate) fn release_overdue(&self, room: usize) {
        self.update(|state| state.overdue = state.overdue.saturating_sub(room));
    }

    pub(crate) fn wake_if_waiting(&self) -> Wake {
        Wake(!self.0.lock().mempool.is_empty())
    }

    /// Only the first transaction since a block was built wakes the replica.
    fn fill(&self, admit: impl FnOnce(&mut Mempool) -> Result<(), Refused>) -> Result<Wake, Refused> {
        self.update(|state| {
            let was_empty = state.mempool.is_empty();
            admit(&mut state.mempool).map(|()| Wake(was_empty && !state.mempool.is_empty()))
        })
    }

    fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.0.lock();
        let result = change(&mut state);
        let in_flight = state.in_flight.values().sum::<usize>() + state.overdue;
        state.mempool.set_in_flight(in_flight);
        result
    }
}
