//! A node's history as CometBFT's clients see it, whether its heights are slots or a chain's own.

mod search;
mod slots;
mod terms;

use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::Bytes;
use sheaf_comet::{Block, Hash, Header, initial_height};
use sheaf_ledger::Placement;
use sheaf_storage::{Fate, Store, StoreError};
use sheaf_types::{Slot, TxId};

pub use self::search::SearchError;
pub(crate) use self::terms::Terms;
pub use self::terms::{Subject, attributes};
use crate::chain::{HeightRecord, load_transaction};
use crate::outcomes::{self, Outcome};
use crate::proto::{ExecTxResult, ResponseFinalizeBlock, TxResult};

/// A transaction's height, and its position in that block.
pub type Place = (u64, u32);

/// Shows only what the application has committed, so a client that sees a result can query its effects.
pub struct Blocks<'a> {
    store: &'a Store,
    is_chain: bool,
    /// Only an ABCI application has results and events.
    has_results: bool,
    /// This is empty before the first block.
    kept: RangeInclusive<u64>,
}

/// The little of a block that `status` shows. It is all empty for a block that does not exist.
#[derive(Default)]
pub struct Outline {
    pub height: u64,
    pub hash: Option<Hash>,
    pub time: Duration,
    /// As in a header, this is the application's hash from before the block.
    pub app_hash: Bytes,
    pub app_version: u64,
}

impl<'a> Blocks<'a> {
    /// `applied` is the node's last slot, and `committed` an ABCI application's last height.
    pub fn new(store: &'a Store, applied: Slot, committed: Option<u64>) -> Result<Self, StoreError> {
        let first_height = initial_height(&store.genesis().parameters);
        let kept = match first_height {
            None => store.first_slot().0..=applied.0,
            Some(first) => match store.heights()? {
                Some(stored) => *stored.start()..=committed.unwrap_or(0).min(*stored.end()),
                None => first..=0,
            },
        };
        Ok(Self { store, is_chain: first_height.is_some(), has_results: committed.is_some(), kept })
    }

    pub fn heights(&self) -> RangeInclusive<u64> {
        self.kept.clone()
    }

    /// Returns a block at one of [`Blocks::heights`].
    pub fn block(&self, height: u64) -> Result<Block, StoreError> {
        if self.is_chain { Ok(self.record(height)?.block) } else { self.block_of_slot(Slot(height)) }
    }

    /// This reads no transaction, so it is cheap enough for any client to poll.
    pub fn outline(&self, height: u64) -> Result<Outline, StoreError> {
        match (self.kept.contains(&height), self.is_chain) {
            (false, true) => Ok(Outline::default()),
            (_, false) => self.outline_of_slot(Slot(height.min(*self.kept.end()))),
            (true, true) => {
                let Block { id, header: Header { time, app_hash, app_version, .. }, .. } =
                    self.block(height)?;
                Ok(Outline { height, hash: Some(id.hash), time, app_hash, app_version })
            }
        }
    }

    /// Returns the application's answer for a block, without its transactions' results.
    pub fn effects(&self, height: u64) -> Result<ResponseFinalizeBlock, StoreError> {
        match self.is_chain {
            true => self.record(height)?.effects(),
            false => Ok(Outcome::load(self.store, height)?.unwrap_or_default().into_answer()),
        }
    }

    /// Returns a block's transactions with their results, or `None` if they have over `max_bytes`.
    pub fn transactions(&self, height: u64, max_bytes: usize) -> Result<Option<Vec<TxResult>>, StoreError> {
        let (count, mut bytes) = (self.transaction_count(height)?, 0);
        let rows: Box<dyn Iterator<Item = _>> = match self.is_chain {
            true => Box::new((0..count).map(|position| self.transaction((height, position)))),
            false => Box::new(self.transactions_of_slot(Slot(height), 0..count)?),
        };
        let fitting = rows.map(|row| {
            let row = row?;
            bytes += row.tx.len() + row.result.as_ref().map_or(0, outcomes::result_bytes);
            Ok((bytes <= max_bytes).then_some(row))
        });
        fitting.collect()
    }

    pub fn transaction(&self, (height, position): Place) -> Result<TxResult, StoreError> {
        if self.is_chain {
            return Ok(load_transaction(self.store, height, position)?.1);
        }
        let missing = || Err(StoreError::Damaged(format!("slot {height} has no transaction {position}")));
        self.transactions_of_slot(Slot(height), position..position + 1)?.next().unwrap_or_else(missing)
    }

    /// Returns where a log entry has run, or `None` while it waits for a height.
    pub fn fate(&self, Placement { slot, index }: Placement) -> Result<Option<Fate>, StoreError> {
        let fate = match self.is_chain {
            true => self.store.fate(index)?,
            false => Some(Fate::Ran {
                height: slot.0,
                position: (index - self.store.log_size_before(slot)?) as u32,
            }),
        };
        Ok(fate.filter(|fate| !matches!(fate, Fate::Ran { height, .. } if !self.kept.contains(height))))
    }

    /// Returns whether a log entry has no result yet, and will have one.
    pub fn is_yet_to_run(&self, placement: Placement) -> Result<bool, StoreError> {
        if !self.is_chain {
            return Ok(placement.slot.0 > *self.kept.end());
        }
        Ok(match self.store.fate(placement.index)? {
            Some(Fate::Ran { height, .. }) => height > *self.kept.end(),
            Some(Fate::Dropped) => false,
            None => true,
        })
    }

    /// Returns a log entry's result, once an ABCI application has given one.
    pub fn result(&self, placement: Placement) -> Result<Option<ExecTxResult>, StoreError> {
        if !self.is_chain {
            return outcomes::transaction_result(self.store, placement.slot, placement.index);
        }
        Ok(match self.fate(placement)? {
            Some(Fate::Ran { height, position }) => self.transaction((height, position))?.result,
            Some(Fate::Dropped) => Some(ExecTxResult {
                code: 1,
                codespace: "sheaf".into(),
                log: "it never ran, as it was evidence, it was larger than a block, or its lane had too much waiting".into(),
                ..Default::default()
            }),
            None => None,
        })
    }

    /// A transaction can run again after the deduplication window. Its first success counts, and otherwise its last try.
    pub fn find(&self, id: TxId) -> Result<Option<TxResult>, StoreError> {
        let mut found = None;
        for place in self.places_of(id)? {
            let row = found.insert(self.transaction(place)?);
            if row.result.as_ref().is_none_or(|result| result.code == 0) {
                break;
            }
        }
        Ok(found)
    }

    pub fn height_of(&self, hash: &Hash) -> Result<Option<u64>, StoreError> {
        if !self.is_chain {
            return self.recent_slot_with(hash);
        }
        let term = terms::id_term(Subject::Blocks, hash);
        Ok(self.store.postings(&term, self.heights(), usize::MAX)?.and_then(|found| Some(found.first()?.0)))
    }

    fn places_of(&self, id: TxId) -> Result<Vec<Place>, StoreError> {
        if self.is_chain {
            let term = terms::id_term(Subject::Transactions, &id.0);
            return Ok(self.store.postings(&term, self.heights(), usize::MAX)?.unwrap_or_default());
        }
        let mut places = Vec::new();
        for placement in self.store.commits_of(&id)? {
            if let Some(Fate::Ran { height, position }) = self.fate(placement)? {
                places.push((height, position));
            }
        }
        Ok(places)
    }

    fn transaction_count(&self, height: u64) -> Result<u32, StoreError> {
        match self.is_chain {
            true => Ok(self.record(height)?.block.transaction_count),
            false => self.indexes_of(Slot(height)).map(|indexes| (indexes.end - indexes.start) as u32),
        }
    }

    fn record(&self, height: u64) -> Result<HeightRecord, StoreError> {
        HeightRecord::load(self.store, height)?.ok_or_else(|| self.pruned())
    }

    /// Pruning may overtake a reader.
    fn pruned(&self) -> StoreError {
        StoreError::Pruned { first_index: self.store.first_index() }
    }
}
