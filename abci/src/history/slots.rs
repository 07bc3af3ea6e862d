//! Shows a slot as a block, on a network where each slot is a height. Its hash is not that of its header.

use std::ops::Range;

use sheaf_comet::{
    Block, BlockId, Hash, Header, Limits, Member, ValidatorSet, address_of, data_hash, results_hash,
};
use sheaf_storage::{LogPage, StoreError};
use sheaf_types::{Digest, Slot, Validator};

use super::{Blocks, Outline};
use crate::outcomes::{self, app_hash};
use crate::proto::{ExecTxResult, TxResult};
use crate::{block_hash, block_time};

/// No index has the hashes of slots, so only this many of the newest can be found by theirs.
const SLOTS_FOUND_BY_HASH: usize = 10_000;

impl Blocks<'_> {
    pub(super) fn block_of_slot(&self, slot: Slot) -> Result<Block, StoreError> {
        let (store, indexes) = (self.store, self.indexes_of(slot)?);
        let (record, before) = (store.slot(slot)?.ok_or_else(|| self.pruned())?, store.slot(slot - 1)?);
        let opening = store.expect_opening(record.epoch)?;
        let id_of = |record| {
            let hash = block_hash(opening.genesis, record).0;
            BlockId { hash, parts: 1, parts_hash: hash }
        };
        let listed = &opening.state.charter.validators;
        let member = |validator: &Validator| Member { key: validator.proposal_key, power: validator.stake };
        let (validators, params): (ValidatorSet, _) =
            (listed.iter().map(member).collect(), outcomes::params(store)?);
        let first_ranked = record.end.ranking.first().and_then(|first| listed.get(first.as_usize()));
        let entries = store.read_log(LogPage { indexes, payload_bytes: Some(usize::MAX) })?;
        let last_results = match before {
            Some(_) => self.indexes_of(slot - 1)?.map(|index| self.result_at(slot - 1, index)).collect(),
            None => Ok(Vec::new()),
        };
        let nothing = data_hash(std::iter::empty());
        let header = Header {
            app_version: params.app_version,
            chain_id: store.genesis().chain_id.clone(),
            height: slot.0,
            time: block_time(record.time_ms),
            last_block_id: before.as_ref().map(id_of),
            last_commit_hash: nothing,
            data_hash: data_hash(entries.iter().map(|entry| entry.id)),
            validators_hash: validators.hash(),
            next_validators_hash: validators.hash(),
            consensus_hash: params.hash(),
            app_hash: app_hash(store, slot - 1)?.unwrap_or_default(),
            last_results_hash: results_hash(&last_results?),
            evidence_hash: nothing,
            proposer_address: first_ranked.map(|first| address_of(first.proposal_key)).unwrap_or_default(),
        };
        Ok(Block {
            header,
            id: id_of(&record),
            size: entries.iter().filter_map(|entry| entry.transaction.as_deref()).map(Limits::size_of).sum(),
            transaction_count: entries.len() as u32,
            last_commit: Vec::new(),
            misbehavior: Vec::new(),
            validators,
            params,
            lineage: Digest([0; 32]),
        })
    }

    pub(super) fn outline_of_slot(&self, slot: Slot) -> Result<Outline, StoreError> {
        let (record, genesis) = (self.store.slot(slot)?, self.store.current_opening()?.genesis);
        Ok(Outline {
            height: slot.0,
            hash: record.as_ref().map(|record| block_hash(genesis, record).0),
            time: block_time(record.map_or(0, |record| record.time_ms)),
            app_hash: app_hash(self.store, slot - 1)?.unwrap_or_default(),
            app_version: outcomes::params(self.store)?.app_version,
        })
    }

    pub(super) fn transactions_of_slot(
        &self,
        slot: Slot,
        positions: Range<u32>,
    ) -> Result<impl Iterator<Item = Result<TxResult, StoreError>>, StoreError> {
        let first = self.store.log_size_before(slot)?;
        let indexes = first + u64::from(positions.start)..first + u64::from(positions.end);
        let entries = self.store.read_log(LogPage { indexes, payload_bytes: Some(usize::MAX) })?;
        Ok(positions.zip(entries).map(move |(position, entry)| {
            let (tx, result) = (entry.transaction.unwrap_or_default(), self.result_at(slot, entry.index)?);
            Ok(TxResult { height: slot.0 as i64, index: position, tx, result: Some(result) })
        }))
    }

    pub(super) fn recent_slot_with(&self, hash: &Hash) -> Result<Option<u64>, StoreError> {
        let genesis = self.store.current_opening()?.genesis;
        for height in self.heights().rev().take(SLOTS_FOUND_BY_HASH) {
            if self.store.slot(Slot(height))?.is_some_and(|record| block_hash(genesis, &record).0 == *hash) {
                return Ok(Some(height));
            }
        }
        Ok(None)
    }

    pub(super) fn indexes_of(&self, slot: Slot) -> Result<Range<u64>, StoreError> {
        Ok(self.store.log_size_before(slot)?..self.store.log_size_before(slot + 1)?)
    }

    /// Code 0 means success, so it stands in for a result only where the application gives none.
    fn result_at(&self, slot: Slot, index: u64) -> Result<ExecTxResult, StoreError> {
        match self.has_results {
            true => outcomes::transaction_result(self.store, slot, index)?.ok_or_else(|| self.pruned()),
            false => Ok(ExecTxResult::default()),
        }
    }
}
