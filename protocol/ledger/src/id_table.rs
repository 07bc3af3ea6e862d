//! A stretch of the log, searchable by transaction id.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use sheaf_types::TxId;

#[derive(Default)]
pub(crate) struct IdTable {
    /// This is the log index of `ids[0]`.
    start: u64,
    ids: VecDeque<TxId>,
    /// The table holds no ids of its own, which keeps it small enough to stay mostly in the cache.
    table: HashTable<IndexEntry>,
    /// The hasher is randomly seeded, as clients can grind ids. No result depends on it.
    hasher: DefaultHashBuilder,
}

#[derive(Clone, Copy)]
struct IndexEntry {
    /// The low half of a log index is enough, as the window is far shorter than 2³².
    index: u32,
    /// The hash is kept so that growing the table does not visit every id.
    hash: u32,
}

/// The table takes its bucket from the low bits and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl IdTable {
    pub fn starting_at(start: u64) -> Self {
        Self { start, ..Self::default() }
    }

    pub fn start(&self) -> u64 {
        self.start
    }

    /// Returns the size of the log.
    pub fn end(&self) -> u64 {
        self.start + self.ids.len() as u64
    }

    /// Returns the log index of `id`, if it is here.
    pub fn find(&self, id: &TxId) -> Option<u64> {
        let hash = self.hasher.hash_one(id) as u32;
        let offset = |entry: &IndexEntry| entry.index.wrapping_sub(self.start as u32);
        let is_same = |entry: &IndexEntry| entry.hash == hash && self.ids[offset(entry) as usize] == *id;
        self.table.find(spread(hash), is_same).map(|entry| self.start + u64::from(offset(entry)))
    }

    /// Brings the part of the table that `ids` belong in into the cache. This loop does nothing with what it reads,
    /// so its cache misses overlap, where those of the look-ups that follow would come one after another.
    pub fn prefetch<'a>(&self, ids: impl Iterator<Item = &'a TxId>) {
        for id in ids {
            std::hint::black_box(self.table.find(spread(self.hasher.hash_one(id) as u32), |_| false));
        }
    }

    /// Appends `id` to the log, unless it is in the window: then the error is the index that it has.
    pub fn insert(&mut self, id: TxId) -> Result<u64, u64> {
        let (hash, start, end) = (self.hasher.hash_one(id) as u32, self.start, self.end());
        let offset = |entry: &IndexEntry| entry.index.wrapping_sub(start as u32);
        let is_same = |entry: &IndexEntry| entry.hash == hash && self.ids[offset(entry) as usize] == id;
        match self.table.entry(spread(hash), is_same, |entry| spread(entry.hash)) {
            Entry::Occupied(original) => Err(start + u64::from(offset(original.get()))),
            Entry::Vacant(vacancy) => {
                vacancy.insert(IndexEntry { index: end as u32, hash });
                self.ids.push_back(id);
                Ok(end)
            }
        }
    }

    pub fn forget_before(&mut self, index: u64) {
        while self.start < index
            && let Some(id) = self.ids.pop_front()
        {
            let hash = spread(self.hasher.hash_one(id) as u32);
            if let Ok(entry) = self.table.find_entry(hash, |entry| entry.index == self.start as u32) {
                entry.remove();
            }
            self.start += 1;
        }
    }
}
