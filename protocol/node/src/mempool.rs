//! Clients and several machines share the mempool under a lock, which is cheaper than a round trip through a mailbox
//! and gives a client its refusal at once.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use sheaf_consensus::Event;
use sheaf_ledger::Mempool;

use crate::{ConsensusInput, Envelope};

/// Clones share one mempool.
#[derive(Clone)]
pub struct SharedMempool(Arc<Mutex<Mempool>>);

/// Says whether the replica has to be told that transactions are waiting.
#[must_use]
pub struct Wake(pub(crate) bool);

impl Wake {
    /// Returns the message to deliver, which is for whichever epoch's replica is running by then.
    pub fn envelope(self) -> Option<Envelope> {
        let event = Event::TransactionsWaiting;
        self.0.then(|| ConsensusInput::Event { epoch: None, event, permit: None }.into())
    }
}

impl SharedMempool {
    pub(crate) fn new(mempool: Mempool) -> Self {
        Self(Arc::new(Mutex::new(mempool)))
    }

    /// Gives the mempool to read or to take from. Whatever adds to it must go through [`SharedMempool::add`].
    pub fn lock(&self) -> MutexGuard<'_, Mempool> {
        self.0.lock()
    }

    /// Runs `add`. Only the first transaction since a block was built, or a batch forwarded, wakes the replica.
    pub fn add<T>(&self, add: impl FnOnce(&mut Mempool) -> T) -> (T, Wake) {
        let is_waiting = |mempool: &Mempool| mempool.has_unproposed() && mempool.has_unforwarded();
        let mut mempool = self.lock();
        let was_waiting = is_waiting(&mempool);
        (add(&mut mempool), Wake(!was_waiting && is_waiting(&mempool)))
    }

    /// Runs `release`, which may let transactions through the gate. The first of those wakes the replica.
    pub fn release<T>(&self, release: impl FnOnce(&mut Mempool) -> T) -> (T, Wake) {
        let mut mempool = self.lock();
        let was_waiting = mempool.has_proposable();
        (release(&mut mempool), Wake(!was_waiting && mempool.has_proposable()))
    }
}
