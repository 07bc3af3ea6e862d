//! What the application answered for each height: checked, and kept in its own protobuf form.

use bytes::Bytes;
use prost::Message;
use sheaf_comet::{Member, Params};
use sheaf_storage::{Store, StoreError};
use sheaf_types::{AppHash, Genesis, Slot};
use tendermint_proto::v0_38::types::ConsensusParams;

use crate::history::Terms;
use crate::proto::{Event, ExecTxResult, ResponseFinalizeBlock, ResponseInitChain, ValidatorUpdate};
use crate::{Error, validators};

/// What the node needs of a height once it is committed.
#[derive(Default)]
pub(crate) struct Outcome {
    pub app_hash: Bytes,
    pub validator_updates: Vec<ValidatorUpdate>,
    pub events: Vec<Event>,
    pub params: Option<ConsensusParams>,
}

impl Outcome {
    /// The application's own first set takes effect with the second epoch, like any other update.
    pub fn of_init_chain(answer: ResponseInitChain, genesis: &Genesis) -> Result<Self, Error> {
        refuse_vote_extensions(answer.consensus_params.as_ref())?;
        let validator_updates = validators::replacing(&genesis.validators, answer.validators)?;
        Ok(Self {
            app_hash: answer.app_hash,
            validator_updates,
            events: Vec::new(),
            params: answer.consensus_params,
        })
    }

    /// With a result for each transaction, or for none: some applications report no results.
    pub fn of_block(
        mut answer: ResponseFinalizeBlock,
        transactions: usize,
    ) -> Result<(Self, Vec<ExecTxResult>), Error> {
        check_block_answer(&answer, transactions, AppHash::MAX_BYTES)?;
        let results = std::mem::take(&mut answer.tx_results);
        Ok((Self::of_answer(answer), results))
    }

    fn of_answer(answer: ResponseFinalizeBlock) -> Self {
        let ResponseFinalizeBlock { app_hash, validator_updates, events, .. } = answer;
        Self { app_hash, validator_updates, events, params: answer.consensus_param_updates }
    }

    pub fn into_answer(self) -> ResponseFinalizeBlock {
        let Self { app_hash, validator_updates, events, params } = self;
        ResponseFinalizeBlock {
            app_hash,
            validator_updates,
            events,
            consensus_param_updates: params,
            tx_results: Vec::new(),
        }
    }

    pub fn load(store: &Store, height: u64) -> Result<Option<Self>, StoreError> {
        Ok(store.outcome(Slot(height))?.map(parse).transpose()?.map(Self::of_answer))
    }

    pub fn expect(store: &Store, height: u64) -> Result<Self, StoreError> {
        let missing =
            || StoreError::Damaged(format!("the application's answer for height {height} is missing"));
        Self::load(store, height)?.ok_or_else(missing)
    }

    /// It must be durable before Commit, after which the application would never repeat it.
    pub fn keep(
        self,
        store: &Store,
        height: u64,
        first_index: u64,
        results: &[ExecTxResult],
    ) -> Result<(), StoreError> {
        let mut terms = Terms::default();
        if store.indexes_transactions() {
            terms.add_block_events(&self.events);
            (0..)
                .zip(results)
                .for_each(|(position, result)| terms.add_transaction_events(position, &result.events));
        }
        if let Some(update) = &self.params {
            // These limit only what honest nodes propose, so an update that CometBFT would refuse is passed over.
            let before = params(store)?;
            if let Some(after) = before.updated(update).ok().filter(|after| *after != before) {
                store.keep_params(&after.to_proto().encode_to_vec())?;
            }
        }
        let results = (first_index..).zip(results.iter().map(Message::encode_to_vec));
        store.keep_outcome(Slot(height), &self.into_answer().encode_to_vec(), results, terms.0)
    }
}

/// Refuses an answer to a block of so many `transactions` that no node could go on from.
pub(crate) fn check_block_answer(
    answer: &ResponseFinalizeBlock,
    transactions: usize,
    max_hash_bytes: usize,
) -> Result<(), Error> {
    refuse_vote_extensions(answer.consensus_param_updates.as_ref())?;
    Member::read_updates(&answer.validator_updates)?;
    let results = answer.tx_results.len();
    if ![0, transactions].contains(&results) {
        return Err(Error::Wrong(format!(
            "FinalizeBlock gave {results} results for {transactions} transactions"
        )));
    }
    if answer.app_hash.len() > max_hash_bytes {
        return Err(Error::Wrong(format!("its hash has more than {max_hash_bytes} bytes")));
    }
    Ok(())
}

/// Returns the application's newest consensus parameters, where each slot is a height.
pub(crate) fn params(store: &Store) -> Result<Params, StoreError> {
    let stored = store.params()?.map(parse::<ConsensusParams>).transpose()?;
    Ok(stored.and_then(|stored| Params::default().updated(&stored).ok()).unwrap_or_default())
}

pub(crate) fn compare(height: u64, now: &Bytes, before: &Bytes) -> Result<(), Error> {
    let [now, before] = [now, before].map(|hash| AppHash(hash.to_vec()));
    match now == before {
        true => Ok(()),
        false => Err(Error::Wrong(format!(
            "its hash at height {height} is \"{now}\", and was \"{before}\"; it is not deterministic, has \
             another chain's state, or kept a block that it did not commit. Restart it; if the earlier hash was \
             the wrong one, reset it and run `sheaf db rollback`"
        ))),
    }
}

/// The application's hash after a slot that it has run.
pub fn app_hash(store: &Store, slot: Slot) -> Result<Option<Bytes>, StoreError> {
    Ok(Outcome::load(store, slot.0)?.map(|outcome| outcome.app_hash))
}

/// `None` until the application has run the entry at `index`, and once that is pruned.
pub fn transaction_result(store: &Store, slot: Slot, index: u64) -> Result<Option<ExecTxResult>, StoreError> {
    // In this order, as the two are written together and a result may be left out.
    match (store.outcome(slot)?, store.result(index)?) {
        (Some(_), result) if index >= store.first_index() => parse(result.unwrap_or_default()).map(Some),
        _ => Ok(None),
    }
}

/// About what it takes to show `result`, in which every event and attribute has the names of its fields.
pub fn result_bytes(result: &ExecTxResult) -> usize {
    let parts = 1 + result.events.iter().map(|event| 1 + event.attributes.len()).sum::<usize>();
    result.encoded_len() + 100 * parts
}

pub(crate) fn parse<M: Message + Default>(bytes: Vec<u8>) -> Result<M, StoreError> {
    M::decode(Bytes::from(bytes))
        .map_err(|error| StoreError::Damaged(format!("an answer of the application is malformed: {error}")))
}

pub(crate) fn refuse_vote_extensions(params: Option<&ConsensusParams>) -> Result<(), Error> {
    match params.and_then(|params| params.abci.as_ref()).map_or(0, |abci| abci.vote_extensions_enable_height)
    {
        0 => Ok(()),
        height => Err(Error::Wrong(format!(
            "it needs vote extensions from height {height}, and Sheaf has none; set its \
             `vote_extensions_enable_height` to 0"
        ))),
    }
}
