//! The blocks of a chain that was made from a CometBFT genesis. Their bytes are the caller's to encode.

use std::ops::RangeInclusive;

use rocksdb::{Direction, IteratorMode, WriteBatch};
use sheaf_types::{Slot, decode, encode};

use crate::schema::{Annex, Table};
use crate::{Postings, Store, StoreError};

/// All that is kept of one height.
pub struct HeightRows {
    pub height: u64,
    pub record: Vec<u8>,
    /// These are in the block's order, each with its log index.
    pub transactions: Vec<(u64, Vec<u8>)>,
    pub postings: Postings,
}

/// What has become of a log entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Fate {
    Ran { height: u64, position: u32 },
    Dropped,
}

/// The chain's state after a slot that ends an epoch, or after slot 0.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct ChainRow {
    pub slot: Slot,
    pub next_height: u64,
    pub state: bytes::Bytes,
}

impl Store {
    /// Returns once it is durable.
    pub fn keep_height(&self, rows: HeightRows) -> Result<(), StoreError> {
        let (HeightRows { height, record, transactions, postings }, mut batch) =
            (rows, WriteBatch::default());
        batch.put_cf(self.annex(), Annex::Height.key(height), record);
        for (position, (index, transaction)) in (0..).zip(transactions) {
            batch.put_cf(self.annex(), transaction_key(height, position), transaction);
            batch.put_cf(
                self.table(Table::Results),
                index.to_be_bytes(),
                encode(&Fate::Ran { height, position }),
            );
        }
        self.post(&mut batch, height, postings);
        self.write_synced(batch)
    }

    pub fn keep_dropped(&self, indexes: impl Iterator<Item = u64>) -> Result<(), StoreError> {
        let (mut batch, dropped) = (WriteBatch::default(), encode(&Fate::Dropped));
        indexes.for_each(|index| batch.put_cf(self.table(Table::Results), index.to_be_bytes(), &dropped));
        self.write_synced(batch)
    }

    pub fn keep_chain(&self, row: &ChainRow) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        batch.put_cf(self.annex(), Annex::Chain.key(row.slot.0), encode(row));
        self.write_synced(batch)
    }

    /// Returns the first and the last height that are kept.
    pub fn heights(&self) -> Result<Option<RangeInclusive<u64>>, StoreError> {
        let first = self.nearest(Annex::Height, 0, Direction::Forward)?;
        let last = self.nearest(Annex::Height, u64::MAX, Direction::Reverse)?;
        Ok(first.zip(last).map(|(first, last)| first..=last))
    }

    pub fn height_record(&self, height: u64) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.row(Table::Outcomes, &Annex::Height.key(height))?.map(|row| row.to_vec()))
    }

    pub fn height_transaction(&self, height: u64, position: u32) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.row(Table::Outcomes, &transaction_key(height, position))?.map(|row| row.to_vec()))
    }

    pub fn fate(&self, index: u64) -> Result<Option<Fate>, StoreError> {
        self.get(Table::Results, &index.to_be_bytes())
    }

    pub fn chain_after(&self, slot: Slot) -> Result<Option<ChainRow>, StoreError> {
        self.get(Table::Outcomes, &Annex::Chain.key(slot.0))
    }

    pub fn last_chain(&self) -> Result<Option<ChainRow>, StoreError> {
        let slot = self.nearest(Annex::Chain, u64::MAX, Direction::Reverse)?;
        slot.map_or(Ok(None), |slot| self.chain_after(Slot(slot)))
    }

    /// Lets the application answer differently for the heights after `height`. Returns `false`, and changes nothing,
    /// if no state is kept from which they could be cut again.
    pub fn forget_heights_after(&self, height: u64) -> Result<bool, StoreError> {
        let (mut batch, mut slot) = (WriteBatch::default(), u64::MAX);
        loop {
            let found = self.nearest(Annex::Chain, slot, Direction::Reverse)?;
            let Some(row) = found.map(|slot| self.chain_after(Slot(slot))).transpose()?.flatten() else {
                return Ok(false);
            };
            // An application with no block at all is given InitChain again, and may answer that differently too.
            if row.next_height <= height + 1 && height > 0 {
                break;
            }
            batch.delete_cf(self.annex(), Annex::Chain.key(row.slot.0));
            let Some(before) = row.slot.0.checked_sub(1) else { break };
            slot = before;
        }
        self.forget_fates_after(&mut batch, height)?;
        for kind in [Annex::Height, Annex::Transaction] {
            batch.delete_range_cf(self.annex(), kind.key(height + 1), kind.key(u64::MAX));
        }
        self.unpost_after(&mut batch, height)?;
        self.write_synced(batch).map(|()| true)
    }

    /// An entry may run elsewhere next time, and until then its old place would show another's result.
    fn forget_fates_after(&self, batch: &mut WriteBatch, height: u64) -> Result<(), StoreError> {
        let (first, end) = (Annex::Transaction.key(height + 1), Annex::Transaction.key(u64::MAX));
        let later = self.db.iterator_cf(self.annex(), IteratorMode::From(&first, Direction::Forward));
        let mut left = later.map_while(Result::ok).take_while(|(key, _)| key[..] < end[..]).count();
        // Entries do not run in the log's order, so the search goes back until it has found them all.
        let mut fates = self.db.iterator_cf(self.table(Table::Results), IteratorMode::End);
        while left > 0
            && let Some((index, fate)) = fates.next().transpose().map_err(|error| self.reading(error))?
        {
            if matches!(decode(&fate), Ok(Fate::Ran { height: ran, .. }) if ran > height) {
                batch.delete_cf(self.table(Table::Results), index);
                left -= 1;
            }
        }
        Ok(())
    }

    /// Returns the ranges of keys that go when the log is pruned up to `slot`. Its last block stays, as it may be the newest.
    pub(crate) fn annex_before(&self, slot: Slot) -> Result<[[Vec<u8>; 2]; 4], StoreError> {
        let height = self.chain_after(slot)?.map_or(slot.0, |row| row.next_height - 1);
        let ends = [
            (Annex::Chain, slot.0),
            (Annex::Height, height),
            (Annex::Transaction, height),
            (Annex::Postings, crate::postings::bucket_of(height)),
        ];
        Ok(ends.map(|(kind, end)| [kind.key(0), kind.key(end)]))
    }

    pub(crate) fn annex(&self) -> &rocksdb::ColumnFamily {
        self.table(Table::Outcomes)
    }

    /// Returns the number of the first row of `kind` from `number` on, or back.
    fn nearest(&self, kind: Annex, number: u64, direction: Direction) -> Result<Option<u64>, StoreError> {
        let from = kind.key(number);
        let row = self.db.iterator_cf(self.annex(), IteratorMode::From(&from, direction)).next();
        Ok(row.transpose().map_err(|error| self.reading(error))?.and_then(|(key, _)| kind.number_in(&key)))
    }
}

fn transaction_key(height: u64, position: u32) -> Vec<u8> {
    [&Annex::Transaction.key(height)[..], &position.to_be_bytes()].concat()
}
