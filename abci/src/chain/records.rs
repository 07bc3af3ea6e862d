//! What is stored of each height, and of the chain at the end of each epoch.

use bytes::Bytes;
use prost::Message;
use serde::{Deserialize, Serialize};
use sheaf_comet::{Answer, Block, Chain, Hash, Queued, results_hash};
use sheaf_storage::{ChainRow, HeightRows, Store, StoreError};
use sheaf_types::{AppHash, Slot, decode, encode};

use crate::Error;
use crate::history::Terms;
use crate::outcomes::{check_block_answer, parse};
use crate::proto::{ExecTxResult, ResponseFinalizeBlock, TxResult};

const FORMAT_VERSION: u8 = 1;
/// A checkpoint's hash must have room for the chain's digest too.
const MAX_APP_HASH_BYTES: usize = AppHash::MAX_BYTES - 32;

#[derive(Serialize, Deserialize)]
pub(crate) struct HeightRecord {
    version: u8,
    /// The height was cut after this slot.
    pub slot: Slot,
    pub block: Block,
    pub app_hash: Bytes,
    results_hash: Hash,
    /// This is the application's answer in protobuf, without the transactions' results.
    effects: Bytes,
}

impl HeightRecord {
    /// Checks an answer. An application that gives no results at all has a default one for each transaction.
    pub fn new(
        block: Block,
        slot: Slot,
        mut answer: ResponseFinalizeBlock,
    ) -> Result<(Self, Vec<ExecTxResult>), Error> {
        check_block_answer(&answer, block.transaction_count as usize, MAX_APP_HASH_BYTES)?;
        let mut results = std::mem::take(&mut answer.tx_results);
        results.resize_with(block.transaction_count as usize, ExecTxResult::default);
        let (effects, results_hash) = (answer.encode_to_vec().into(), results_hash(&results));
        Ok((
            Self { version: FORMAT_VERSION, slot, block, app_hash: answer.app_hash, results_hash, effects },
            results,
        ))
    }

    pub fn load(store: &Store, height: u64) -> Result<Option<Self>, StoreError> {
        let read =
            |bytes: Vec<u8>| decode(&bytes).ok().filter(|record: &Self| record.version == FORMAT_VERSION);
        let unreadable = || damaged(&format!("block {height} is malformed, or was written by a later build"));
        store.height_record(height)?.map(|bytes| read(bytes).ok_or_else(unreadable)).transpose()
    }

    pub fn expect(store: &Store, height: u64) -> Result<Self, StoreError> {
        Self::load(store, height)?.ok_or_else(|| damaged(&format!("block {height} is missing")))
    }

    pub fn effects(&self) -> Result<ResponseFinalizeBlock, StoreError> {
        parse(self.effects.to_vec())
    }

    pub fn answer<'a>(&self, effects: &'a ResponseFinalizeBlock) -> Answer<'a> {
        Answer {
            app_hash: self.app_hash.clone(),
            results_hash: self.results_hash,
            validator_updates: &effects.validator_updates,
            params: effects.consensus_param_updates.as_ref(),
        }
    }

    /// Fails unless a second run of the block has given what the first did.
    pub fn expect_same(&self, again: ResponseFinalizeBlock) -> Result<(), Error> {
        crate::outcomes::compare(self.block.header.height, &again.app_hash, &self.app_hash)
    }

    /// It must be durable before Commit, after which the application would never repeat it.
    pub fn keep(
        &self,
        store: &Store,
        transactions: &[Queued],
        results: Vec<ExecTxResult>,
    ) -> Result<(), StoreError> {
        let (height, mut terms) = (self.block.header.height, Terms::default());
        terms.add_block_hash(&self.block.id.hash);
        if store.indexes_transactions() {
            terms.add_block_events(&self.effects()?.events);
            (0..).zip(transactions).for_each(|(position, each)| terms.add_transaction_id(position, each.id));
            (0..)
                .zip(&results)
                .for_each(|(position, result)| terms.add_transaction_events(position, &result.events));
        }
        let row = |(index, (transaction, result)): (u32, (&Queued, ExecTxResult))| {
            let row = TxResult {
                height: height as i64,
                index,
                tx: transaction.bytes.clone(),
                result: Some(result),
            };
            (transaction.index, encode_row(transaction.index, &row))
        };
        let transactions = (0..).zip(transactions.iter().zip(results)).map(row).collect();
        store.keep_height(HeightRows { height, record: encode(self), transactions, postings: terms.0 })
    }
}

/// A transaction's row is its log index, and then CometBFT's own record of it.
fn encode_row(index: u64, row: &TxResult) -> Vec<u8> {
    [&index.to_be_bytes()[..], &row.encode_to_vec()].concat()
}

/// Returns a transaction's log index, and the transaction with its result.
pub(crate) fn load_transaction(
    store: &Store,
    height: u64,
    position: u32,
) -> Result<(u64, TxResult), StoreError> {
    let row = store.height_transaction(height, position)?;
    match row.as_deref().and_then(<[u8]>::split_first_chunk) {
        Some((index, rest)) => Ok((u64::from_be_bytes(*index), parse(rest.to_vec())?)),
        None if store.heights()?.is_none_or(|kept| height < *kept.start()) => {
            Err(StoreError::Pruned { first_index: store.first_index() })
        }
        None => Err(damaged(&format!("transaction {position} of block {height} is missing"))),
    }
}

pub(crate) fn load_transactions(store: &Store, block: &Block) -> Result<Vec<(u64, Bytes)>, StoreError> {
    let load = |position| load_transaction(store, block.header.height, position);
    // A copy, as a slice would keep the result in memory too.
    (0..block.transaction_count)
        .map(|position| load(position).map(|(index, row)| (index, row.tx.to_vec().into())))
        .collect()
}

pub(super) fn keep_chain(store: &Store, chain: &Chain, slot: Slot) -> Result<(), StoreError> {
    store.keep_chain(&ChainRow { slot, next_height: chain.next_height(), state: chain.to_bytes().into() })
}

pub(super) fn read_chain(row: &ChainRow) -> Result<Chain, StoreError> {
    let problem =
        || format!("the chain's state after slot {} is malformed, or was written by a later build", row.slot);
    Chain::from_bytes(&row.state).ok_or_else(|| damaged(&problem()))
}

pub(super) fn damaged(what: &str) -> StoreError {
    StoreError::Damaged(what.into())
}
