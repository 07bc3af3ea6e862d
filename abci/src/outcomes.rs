//! What the application answered for each height: checked, and kept in its own protobuf form.

use bytes::Bytes;
use prost::Message;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{AppHash, Genesis, Slot};
use tendermint_proto::v0_38::types::ConsensusParams;

use crate::proto::{ExecTxResult, ResponseFinalizeBlock, ResponseInitChain, ValidatorUpdate};
use crate::{Error, validators};

/// What the node needs of a height once it is committed.
#[derive(Default)]
pub(crate) struct Outcome {
    pub app_hash: Bytes,
    pub validator_updates: Vec<ValidatorUpdate>,
}

impl Outcome {
    /// The application's own first set takes effect with the second epoch, like any other update.
    pub fn of_init_chain(answer: ResponseInitChain, genesis: &Genesis) -> Result<Self, Error> {
        refuse_vote_extensions(answer.consensus_params.as_ref())?;
        let validator_updates = validators::replacing(&genesis.validators, answer.validators)?;
        Ok(Self { app_hash: answer.app_hash, validator_updates })
    }

    /// With a result for each transaction, or for none: some applications report no results.
    pub fn of_block(
        answer: ResponseFinalizeBlock,
        transactions: usize,
    ) -> Result<(Self, Vec<ExecTxResult>), Error> {
        let ResponseFinalizeBlock { tx_results, validator_updates, app_hash, .. } = answer;
        refuse_vote_extensions(answer.consensus_param_updates.as_ref())?;
        validators::read_updates(&validator_updates)?;
        if ![0, transactions].contains(&tx_results.len()) {
            let results = tx_results.len();
            return Err(Error::Wrong(format!(
                "FinalizeBlock gave {results} results for {transactions} transactions"
            )));
        }
        if app_hash.len() > AppHash::MAX_BYTES {
            return Err(Error::Wrong(format!("its hash has more than {} bytes", AppHash::MAX_BYTES)));
        }
        Ok((Self { app_hash, validator_updates }, tx_results))
    }

    pub fn load(store: &Store, height: u64) -> Result<Option<Self>, StoreError> {
        let stored = store.outcome(Slot(height))?.map(parse::<ResponseFinalizeBlock>).transpose()?;
        Ok(stored.map(|kept| Self { app_hash: kept.app_hash, validator_updates: kept.validator_updates }))
    }

    pub fn expect(store: &Store, height: u64) -> Result<Self, StoreError> {
        let missing =
            || StoreError::Damaged(format!("the application's answer for height {height} is missing"));
        Self::load(store, height)?.ok_or_else(missing)
    }

    /// It must be durable before Commit, after which the application would never repeat it.
    pub fn keep(
        &self,
        store: &Store,
        height: u64,
        first_index: u64,
        results: &[ExecTxResult],
    ) -> Result<(), StoreError> {
        let (app_hash, validator_updates) = (self.app_hash.clone(), self.validator_updates.clone());
        let summary = ResponseFinalizeBlock { app_hash, validator_updates, ..Default::default() };
        let results = (first_index..).zip(results.iter().map(Message::encode_to_vec));
        store.keep_outcome(Slot(height), &summary.encode_to_vec(), results)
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

fn parse<M: Message + Default>(bytes: Vec<u8>) -> Result<M, StoreError> {
    M::decode(Bytes::from(bytes))
        .map_err(|error| StoreError::Damaged(format!("an answer of the application is malformed: {error}")))
}

fn refuse_vote_extensions(params: Option<&ConsensusParams>) -> Result<(), Error> {
    match params.and_then(|params| params.abci.as_ref()).map_or(0, |abci| abci.vote_extensions_enable_height)
    {
        0 => Ok(()),
        height => Err(Error::Wrong(format!(
            "it needs vote extensions from height {height}, and Sheaf has none; set its \
             `vote_extensions_enable_height` to 0"
        ))),
    }
}
