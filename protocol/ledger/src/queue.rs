//! Transactions in the order in which they were accepted. Each stays until it commits, by whatever route.

use std::collections::VecDeque;

use bytes::Bytes;
use hashbrown::HashMap;
use sheaf_types::{Time, TxId};

/// This is charged for each transaction on top of its bytes, so that tiny ones cannot outgrow the limit.
pub(crate) const BOOKKEEPING_BYTES: usize = 128;

/// A transaction with its id, so that it is hashed only once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    pub id: TxId,
    pub bytes: Bytes,
}

impl From<Bytes> for Transaction {
    fn from(bytes: Bytes) -> Self {
        Self { id: TxId::of(&bytes), bytes }
    }
}

pub(crate) struct Entry {
    /// A place in the queue is the count of all the bytes that were ever accepted before it.
    pub place: u64,
    pub bytes: Bytes,
    /// This is `None` for a transaction that was accepted before the node last started.
    pub accepted_at: Option<Time>,
    pub was_forwarded: bool,
    is_gone: bool,
}

impl Entry {
    pub fn end(&self) -> u64 {
        self.place + self.bytes.len() as u64
    }

    fn room(&self) -> usize {
        self.bytes.len() + BOOKKEEPING_BYTES
    }
}

#[derive(Default)]
pub(crate) struct Queue {
    /// The first entry is never gone.
    entries: VecDeque<Entry>,
    places: HashMap<TxId, u64>,
    end: u64,
    used: usize,
    /// The room of the entries that are gone, and that stay here behind an older one.
    wasted: usize,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn used(&self) -> usize {
        self.used
    }

    pub fn holds(&self, id: &TxId) -> bool {
        self.places.contains_key(id)
    }

    pub fn place_of(&self, id: &TxId) -> Option<u64> {
        self.places.get(id).copied()
    }

    pub fn accepted_at(&self, id: &TxId) -> Option<Time> {
        self.entries.get(self.position(self.place_of(id)?))?.accepted_at
    }

    /// Moves the transactions from `place` on to a queue of their own. Their places are never given out again, so
    /// whatever is pushed next is new to every route.
    pub fn split_off(&mut self, place: u64) -> Self {
        let mut rest = Self::default();
        for entry in self.entries.split_off(self.position(place)) {
            if entry.is_gone {
                self.wasted -= entry.room();
                continue;
            }
            self.used -= entry.room();
            let transaction = Transaction::from(entry.bytes);
            self.places.remove(&transaction.id);
            rest.push(transaction, entry.accepted_at);
        }
        rest
    }

    /// Returns whether the transaction was new here.
    pub fn push(&mut self, Transaction { id, bytes }: Transaction, accepted_at: Option<Time>) -> bool {
        if *self.places.entry(id).or_insert(self.end) != self.end {
            return false;
        }
        let entry = Entry { place: self.end, bytes, accepted_at, was_forwarded: false, is_gone: false };
        (self.end, self.used) = (entry.end(), self.used + entry.room());
        self.entries.push_back(entry);
        true
    }

    /// If the transaction was here, returns whether it had been forwarded.
    pub fn remove(&mut self, id: &TxId) -> Option<bool> {
        let place = self.places.remove(id)?;
        let position = self.position(place);
        let entry = &mut self.entries[position];
        entry.is_gone = true;
        let (room, was_forwarded) = (entry.room(), entry.was_forwarded);
        (self.used, self.wasted) = (self.used - room, self.wasted + room);
        while let Some(gone) = self.entries.pop_front_if(|entry| entry.is_gone) {
            self.wasted -= gone.room();
        }
        Some(was_forwarded)
    }

    /// Frees what is gone, once that is over `most_wasted`.
    pub fn compact(&mut self, most_wasted: usize) {
        if self.wasted > most_wasted {
            self.entries.retain(|entry| !entry.is_gone);
            self.unshare_from(0);
            self.wasted = 0;
        }
    }

    /// Gives each transaction from `place` on an allocation of its own. The transactions of a batch share one, so
    /// a few could otherwise keep far more memory than they are charged for.
    pub fn unshare_from(&mut self, place: u64) {
        self.tail_mut(place).for_each(|entry| entry.bytes = Bytes::copy_from_slice(&entry.bytes));
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    pub fn oldest(&self) -> Option<&Entry> {
        self.entries.front()
    }

    /// Returns the transactions from `place` on.
    pub fn tail(&self, place: u64) -> impl Iterator<Item = &Entry> {
        self.entries.range(self.position(place)..).filter(|entry| !entry.is_gone)
    }

    pub fn tail_mut(&mut self, place: u64) -> impl Iterator<Item = &mut Entry> {
        let position = self.position(place);
        self.entries.range_mut(position..).filter(|entry| !entry.is_gone)
    }

    /// Returns the transactions from `place` up to `end` that fit both limits, and moves `place` past them.
    pub fn read(
        &self,
        place: &mut u64,
        end: Option<u64>,
        max_bytes: &mut usize,
        max_count: usize,
    ) -> Vec<Bytes> {
        let entries =
            self.tail(*place).take(max_count).take_while(|entry| end.is_none_or(|end| entry.place < end));
        let fitting = entries.map_while(|entry| {
            *max_bytes = max_bytes.checked_sub(entry.bytes.len())?;
            *place = entry.end();
            Some(entry.bytes.clone())
        });
        fitting.collect()
    }

    fn position(&self, place: u64) -> usize {
        // Transactions nearly always commit in order, which spares the search.
        match self.entries.front() {
            Some(oldest) if oldest.place >= place => 0,
            _ => self.entries.partition_point(|entry| entry.place < place),
        }
    }
}
