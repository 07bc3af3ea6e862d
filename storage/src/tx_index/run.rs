//! A stretch of the log, sorted into buckets by the leading bits of each id's fingerprint.

use rocksdb::{DBPinnableSlice, WriteBatch};
use serde::{Deserialize, Serialize};

use crate::schema::{RUN_KEY_PREFIX, Table};
use crate::{Store, StoreError};

/// A run of level 0 has two to this power of entries.
const FIRST_SIZE_BITS: u32 = 16;
/// A bucket has two to this power of entries on average, so that RocksDB's cost for a row is spread over many.
const BUCKET_SIZE_BITS: u32 = 6;
const MERGED_BITS: u32 = 3;
/// This many runs make one of the next level.
pub(super) const MERGED_RUNS: usize = 1 << MERGED_BITS;
/// At a higher level an entry's offset would not fit in a `u32`.
pub(super) const TOP_LEVEL: u8 = 5;
/// An entry is its fingerprint and its offset in the run, both little-endian.
const ENTRY_BYTES: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Run {
    pub first_index: u64,
    pub level: u8,
}

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub fingerprint: u64,
    pub index: u64,
}

impl Run {
    pub fn end_index(self) -> u64 {
        self.first_index + (1 << self.size_bits())
    }

    pub fn buckets(self) -> u32 {
        1 << (self.size_bits() - BUCKET_SIZE_BITS)
    }

    pub fn bucket_of(self, fingerprint: u64) -> u32 {
        (fingerprint >> (u64::BITS - self.buckets().ilog2())) as u32
    }

    pub fn key(self, bucket: u32) -> Vec<u8> {
        [&RUN_KEY_PREFIX[..], &self.first_index.to_be_bytes(), &[self.level], &bucket.to_be_bytes()].concat()
    }

    /// Every bucket has a row, even if it is empty, so one that is absent is damage.
    pub fn read(self, bucket: u32, store: &Store) -> Result<DBPinnableSlice<'_>, StoreError> {
        let missing =
            || StoreError::Damaged(format!("the index of the log from {} is incomplete", self.first_index));
        store.row(Table::TxIndex, &self.key(bucket))?.ok_or_else(missing)
    }

    pub fn entries(self, row: &[u8]) -> impl Iterator<Item = Entry> {
        row.as_chunks::<ENTRY_BYTES>().0.iter().map(move |&[fingerprint @ .., a, b, c, d]| Entry {
            fingerprint: u64::from_le_bytes(fingerprint),
            index: self.first_index + u64::from(u32::from_le_bytes([a, b, c, d])),
        })
    }

    /// Adds the rows of `buckets` to `batch`. `entries` are all that belong in those.
    pub fn write(
        self,
        buckets: std::ops::Range<u32>,
        entries: impl IntoIterator<Item = Entry>,
        batch: &mut WriteBatch,
        store: &Store,
    ) -> Result<(), StoreError> {
        let mut rows: Vec<Vec<u8>> =
            buckets.clone().map(|_| Vec::with_capacity(ENTRY_BYTES << (BUCKET_SIZE_BITS + 1))).collect();
        for Entry { fingerprint, index } in entries {
            let misplaced =
                || StoreError::Damaged(format!("the index has log entry {index} in the wrong row"));
            let row = rows
                .get_mut(self.bucket_of(fingerprint).wrapping_sub(buckets.start) as usize)
                .ok_or_else(misplaced)?;
            row.extend(fingerprint.to_le_bytes());
            row.extend(((index - self.first_index) as u32).to_le_bytes());
        }
        let table = store.table(Table::TxIndex);
        buckets.zip(rows).for_each(|(bucket, row)| batch.put_cf(table, self.key(bucket), row));
        Ok(())
    }

    fn size_bits(self) -> u32 {
        FIRST_SIZE_BITS + MERGED_BITS * u32::from(self.level)
    }
}
