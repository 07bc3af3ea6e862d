//! The event index: for each term, the heights and the positions at which it occurs.
//!
//! A row's key is a bucket of heights, the term, and the height. So a search costs one seek for each bucket, old
//! buckets are pruned as a range, and compaction leaves all but the newest alone.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use rocksdb::{Direction, IteratorMode, WriteBatch};
use sheaf_types::encode;

use crate::schema::{Annex, Table};
use crate::store::parse;
use crate::{Store, StoreError};

const HEIGHTS_PER_BUCKET: u64 = 4096;

/// A digest of what is searched for.
pub type Term = [u8; 16];
/// The positions, ascending, at which each term occurs in one block.
pub type Postings = BTreeMap<Term, Vec<u32>>;

pub(crate) fn bucket_of(height: u64) -> u64 {
    height / HEIGHTS_PER_BUCKET
}

fn key(term: &Term, height: u64) -> Vec<u8> {
    [&Annex::Postings.key(bucket_of(height))[..], term, &height.to_be_bytes()].concat()
}

fn height_in(key: &[u8]) -> u64 {
    key.last_chunk().map_or(0, |height| u64::from_be_bytes(*height))
}

impl Store {
    /// Returns each height and position of `term` within `heights`, in order, or `None` if there are over `most`.
    pub fn postings(
        &self,
        term: &Term,
        heights: RangeInclusive<u64>,
        most: usize,
    ) -> Result<Option<Vec<(u64, u32)>>, StoreError> {
        let (mut found, mut rows) = (Vec::new(), self.db.raw_iterator_cf(self.annex()));
        for bucket in bucket_of(*heights.start())..=bucket_of(*heights.end()) {
            let first = bucket * HEIGHTS_PER_BUCKET;
            let last = key(term, (first + (HEIGHTS_PER_BUCKET - 1)).min(*heights.end()));
            rows.seek(key(term, first.max(*heights.start())));
            while let Some((key, positions)) = rows.item().filter(|(key, _)| **key <= *last) {
                let positions: Vec<u32> = parse(Table::Outcomes, positions)?;
                found.extend(positions.into_iter().map(|position| (height_in(key), position)));
                if found.len() > most {
                    return Ok(None);
                }
                rows.next();
            }
            rows.status().map_err(|error| self.reading(error))?;
        }
        Ok(Some(found))
    }

    pub(crate) fn post(&self, batch: &mut WriteBatch, height: u64, postings: Postings) {
        for (term, positions) in postings {
            batch.put_cf(self.annex(), key(&term, height), encode(&positions));
        }
    }

    pub(crate) fn unpost_after(&self, batch: &mut WriteBatch, height: u64) -> Result<(), StoreError> {
        let [this_bucket, next_bucket, end] =
            [bucket_of(height), bucket_of(height) + 1, u64::MAX].map(|bucket| Annex::Postings.key(bucket));
        for row in self.db.iterator_cf(self.annex(), IteratorMode::From(&this_bucket, Direction::Forward)) {
            let (key, _) = row.map_err(|error| self.reading(error))?;
            if *key >= *next_bucket {
                break;
            }
            if height_in(&key) > height {
                batch.delete_cf(self.annex(), key);
            }
        }
        batch.delete_range_cf(self.annex(), next_bucket, end);
        Ok(())
    }
}
