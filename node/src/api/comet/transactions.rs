//! `broadcast_tx_*` and `tx`.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde_json::{Value, json};
use sheaf_abci::proto::ExecTxResult;
use sheaf_ledger::Placement;
use sheaf_storage::LogPage;
use sheaf_types::TxId;

use super::params::{Encoding, Params};
use crate::api::application::result_json;
use crate::api::error::{ApiError, Code};
use crate::api::{Api, submit};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    Nothing,
    Check,
    Commit,
}

pub(super) async fn broadcast(api: &Api, params: &Params, wait: Wait) -> Result<Value, ApiError> {
    let transaction = Bytes::from(params.bytes(("tx", 0), Encoding::Base64)?);
    let transactions = api.screen(vec![transaction])?;
    let ids: Vec<TxId> = transactions.iter().map(|transaction| transaction.id).collect();
    let hash: String = ids.iter().map(|id| const_hex::encode_upper(id.0)).collect();
    let waiting = (wait == Wait::Commit).then(|| api.node.wait_for(ids));
    // A rejection is an answer here, and no error.
    let mut checked = match api.admit(transactions, waiting.as_ref()).await {
        Err(ApiError { result: Some(rejection), .. }) => *rejection,
        checked => checked?,
    };
    let Some(mut waiting) = waiting else {
        if wait == Wait::Nothing {
            checked = ExecTxResult::default();
        }
        let ExecTxResult { code, data, log, codespace, .. } = checked;
        let data = const_hex::encode_upper(data);
        return Ok(json!({ "code": code, "data": data, "log": log, "codespace": codespace, "hash": hash }));
    };
    let (mut height, mut executed) = (0, ExecTxResult::default());
    if checked.code == 0 {
        for outcome in submit::commit(&mut waiting, submit::DEFAULT_TIMEOUT).await? {
            (height, executed) = (outcome.placement.slot.0, result(api, outcome.placement).await?);
        }
    }
    Ok(json!({
        "check_tx": comet_result(&checked),
        "tx_result": comet_result(&executed),
        "hash": hash,
        "height": height.to_string(),
    }))
}

pub(super) async fn find(api: &Api, params: &Params) -> Result<Value, ApiError> {
    let hash = const_hex::encode_upper(params.bytes(("hash", 0), Encoding::Base64)?);
    let wants_proof: bool = params.parsed(("prove", 1), "true or false")?;
    // Clients look for these words.
    let not_found = || ApiError::new(Code::NotFound, format!("tx ({hash}) not found"));
    let placement = match api.find(&hash).await {
        Err(error) if matches!(error.code, Code::NotFound) => return Err(not_found()),
        found => found?.1,
    };
    if placement.slot > api.node.head().position().0 {
        return Err(not_found());
    }
    let page = LogPage { indexes: placement.index..placement.index + 1, payload_bytes: Some(usize::MAX) };
    let (mut entries, first_index) =
        api.read(move |store| Ok((store.read_log(page)?, store.log_size_before(placement.slot)?))).await?;
    let transaction = entries.pop().and_then(|entry| entry.transaction).ok_or_else(not_found)?;
    let result = result(api, placement).await?;
    let mut answer = json!({
        "hash": hash,
        "height": placement.slot.to_string(),
        "index": placement.index - first_index,
        "tx_result": comet_result(&result),
        "tx": BASE64_STANDARD.encode(transaction),
    });
    // It is not refused, as some clients ask for a proof in every look-up and never read it.
    if wants_proof {
        answer["warning"] = "`prove` has no effect; Sheaf's own proof is at /v1/tx/{hash}/proof".into();
    }
    Ok(answer)
}

/// Code 0 means success, so it stands in for a result only where the application gives none.
async fn result(api: &Api, place: Placement) -> Result<ExecTxResult, ApiError> {
    let lost = || {
        let message =
            format!("it committed at height {}, and this node does not have its result", place.slot);
        ApiError::new(Code::NotFound, message)
    };
    api.result(place).await?.or_else(|| api.abci.is_none().then(ExecTxResult::default)).ok_or_else(lost)
}

/// CometBFT writes 64-bit numbers as text, and no bytes as null.
fn comet_result(result: &ExecTxResult) -> Value {
    let mut value = result_json(result);
    value["data"] = super::state::base64_or_null(&result.data);
    value["gas_wanted"] = result.gas_wanted.to_string().into();
    value["gas_used"] = result.gas_used.to_string().into();
    value
}
