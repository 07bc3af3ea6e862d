//! A stretch of the log, searchable by transaction id.
//!
//! It holds millions of ids, and commits wait while it grows. So it is kept in small parts, which grow one at a time.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use sheaf_types::TxId;

const IDS_PER_CHUNK: u64 = 2048;
const SHARDS: usize = 256;

pub(crate) struct IdTable {
    ids: Ids,
    /// These hold no ids of their own, which keeps them small enough to stay mostly in the cache.
    shards: Vec<HashTable<IndexEntry>>,
    /// The hasher is randomly seeded, as clients can grind ids. No result depends on it.
    hasher: DefaultHashBuilder,
}

/// The ids at the log indexes `start..end`.
struct Ids {
    start: u64,
    end: u64,
    /// This is the log index of the first chunk's first id, which may have been forgotten.
    origin: u64,
    /// All but the last are full.
    chunks: VecDeque<Vec<TxId>>,
}

#[derive(Clone, Copy)]
struct IndexEntry {
    /// The low half of a log index is enough, as the window is far shorter than 2³².
    index: u32,
    /// The hash is kept so that growing a shard does not visit every id.
    hash: u32,
}

/// A shard takes its bucket from the low bits and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Default for IdTable {
    fn default() -> Self {
        Self::starting_at(0)
    }
}

impl IdTable {
    pub fn starting_at(start: u64) -> Self {
        Self {
            ids: Ids { start, end: start, origin: start, chunks: VecDeque::new() },
            shards: vec![HashTable::new(); SHARDS],
            hasher: DefaultHashBuilder::default(),
        }
    }

    pub fn start(&self) -> u64 {
        self.ids.start
    }

    /// Returns the size of the log.
    pub fn end(&self) -> u64 {
        self.ids.end
    }

    /// Returns the log index of `id`, if it is here.
    pub fn find(&self, id: &TxId) -> Option<u64> {
        let (shard, hash) = self.locate(id);
        let is_same = |entry: &IndexEntry| entry.hash == hash && self.ids.named_by(entry) == id;
        self.shards[shard].find(spread(hash), is_same).map(|entry| self.ids.index_of(entry))
    }

    /// Brings the part of the table that `ids` belong in into the cache. This loop does nothing with what it reads,
    /// so its cache misses overlap, where those of the look-ups that follow would come one after another.
    pub fn prefetch<'a>(&self, ids: impl Iterator<Item = &'a TxId>) {
        for (shard, hash) in ids.map(|id| self.locate(id)) {
            std::hint::black_box(self.shards[shard].find(spread(hash), |_| false));
        }
    }

    /// Appends `id` to the log, unless it is in the window: then the error is the index that it has.
    pub fn insert(&mut self, id: TxId) -> Result<u64, u64> {
        let ((shard, hash), index) = (self.locate(&id), self.ids.end);
        let is_same = |entry: &IndexEntry| entry.hash == hash && *self.ids.named_by(entry) == id;
        match self.shards[shard].entry(spread(hash), is_same, |entry| spread(entry.hash)) {
            Entry::Occupied(original) => Err(self.ids.index_of(original.get())),
            Entry::Vacant(vacancy) => {
                vacancy.insert(IndexEntry { index: index as u32, hash });
                self.ids.push(id);
                Ok(index)
            }
        }
    }

    pub fn forget_before(&mut self, index: u64) {
        for oldest in self.ids.start..index.min(self.ids.end) {
            let id = self.ids.pop();
            let (shard, hash) = self.locate(&id);
            let is_oldest = |entry: &IndexEntry| entry.index == oldest as u32;
            if let Ok(entry) = self.shards[shard].find_entry(spread(hash), is_oldest) {
                entry.remove();
            }
        }
    }

    /// Returns an id's shard, and its hash there.
    fn locate(&self, id: &TxId) -> (usize, u32) {
        let hash = self.hasher.hash_one(id);
        ((hash >> 32) as usize % SHARDS, hash as u32)
    }
}

impl Ids {
    fn index_of(&self, entry: &IndexEntry) -> u64 {
        self.start + u64::from(entry.index.wrapping_sub(self.start as u32))
    }

    fn named_by(&self, entry: &IndexEntry) -> &TxId {
        self.at(self.index_of(entry))
    }

    fn at(&self, index: u64) -> &TxId {
        let offset = index - self.origin;
        &self.chunks[(offset / IDS_PER_CHUNK) as usize][(offset % IDS_PER_CHUNK) as usize]
    }

    fn push(&mut self, id: TxId) {
        if (self.end - self.origin).is_multiple_of(IDS_PER_CHUNK) {
            self.chunks.push_back(Vec::with_capacity(IDS_PER_CHUNK as usize));
        }
        let last = self.chunks.len() - 1;
        self.chunks[last].push(id);
        self.end += 1;
    }

    /// Removes the oldest id, which must exist.
    fn pop(&mut self) -> TxId {
        let id = *self.at(self.start);
        self.start += 1;
        if self.start - self.origin == IDS_PER_CHUNK {
            self.chunks.pop_front();
            self.origin = self.start;
        }
        id
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_just_the_ids_of_a_window_that_slides_over_chunks_and_past_32_bits() {
        let first = (1 << 32) - 3 * IDS_PER_CHUNK - 5;
        let (mut table, id) = (IdTable::starting_at(first), |index: u64| TxId::of(&index.to_le_bytes()));
        // The window is emptied at a chunk's edge, and then within a chunk.
        for (added, kept) in [(IDS_PER_CHUNK, 0), (7, 0), (5_000, 4_000), (3_000, 2_500), (1, 1)] {
            let end = table.end() + added;
            (table.end()..end).for_each(|index| assert_eq!(table.insert(id(index)), Ok(index)));
            table.forget_before(if kept == 0 { u64::MAX } else { end - kept });
            assert_eq!((table.start(), table.end()), (end - kept, end));
            (first..end - kept).for_each(|index| assert_eq!(table.find(&id(index)), None));
            for index in end - kept..end {
                assert_eq!((table.find(&id(index)), table.insert(id(index))), (Some(index), Err(index)));
            }
            assert_eq!(table.shards.iter().map(HashTable::len).sum::<usize>(), kept as usize);
            assert!(table.ids.chunks.len() as u64 <= kept / IDS_PER_CHUNK + 2);
        }
    }
}
