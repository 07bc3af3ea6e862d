//! Sending a transaction, finding it, and listing those that wait.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde_json::{Value, json};
use sheaf_abci::Subject;
use sheaf_abci::proto::ExecTxResult;
use sheaf_comet::arguments::{Arguments, Encoding};
use sheaf_ledger::{Mempool, Standing};
use sheaf_storage::Fate;
use sheaf_types::TxId;
use tokio::time::Instant;

use super::search::{Page, index_disabled};
use super::{Failure, Reply, reply, shapes};
use crate::api::admission::as_result;
use crate::api::error::{ApiError, Code};
use crate::api::{Api, submit};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    Nothing,
    Check,
    Commit,
}

pub(super) async fn broadcast(api: &Api, arguments: &Arguments, wait: Wait) -> Reply {
    let transactions = api.screen(vec![arguments.bytes("tx", Encoding::Base64)?.into()])?;
    // Other networks have always given a copy the first one's result.
    if api.is_chain() && api.node.standings(&transactions) != [Standing::New] {
        return Err(Failure::refused("tx already exists in cache"));
    }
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
        return reply(
            json!({ "code": code, "data": data, "log": log, "codespace": codespace, "hash": hash }),
        );
    };
    let (mut height, mut executed) = (0, ExecTxResult::default());
    if checked.code == 0 {
        let deadline = Instant::now() + submit::DEFAULT_TIMEOUT;
        for outcome in submit::commit(&mut waiting, submit::DEFAULT_TIMEOUT).await? {
            let late =
                || ApiError::new(Code::Timeout, "it is in the log, and waits for a height with room for it");
            let place = outcome.placement;
            height = match api.until_run(vec![place], deadline).await?.ok_or_else(late)? {
                Fate::Ran { height, .. } => height,
                Fate::Dropped => 0,
            };
            // Code 0 means success, so it stands in for a result only where the application gives none.
            let lost = || {
                Failure::refused(format!(
                    "it committed at height {height}, and this node does not have its result"
                ))
            };
            executed = api
                .result(place)
                .await?
                .or_else(|| api.abci.is_none().then(ExecTxResult::default))
                .ok_or_else(lost)?;
        }
    }
    reply(json!({
        "check_tx": shapes::result(&checked),
        "tx_result": shapes::result(&executed),
        "hash": hash,
        "height": height.to_string(),
    }))
}

/// An application that has no check accepts everything.
pub(super) async fn check(api: &Api, arguments: &Arguments) -> Reply {
    let transaction = Bytes::from(arguments.bytes("tx", Encoding::Base64)?);
    let Some(abci) = &api.abci else { return reply(shapes::result(&ExecTxResult::default())) };
    let room = Mempool::room_for([&transaction]);
    let answer = abci.checks.pass(room, |gateway| Ok(gateway.check_only(transaction)?)).await?;
    reply(shapes::result(&as_result(answer)))
}

pub(super) async fn find(api: &Api, arguments: &Arguments) -> Reply {
    let (hash, warning) = (arguments.bytes("hash", Encoding::Base64)?, proof_warning(arguments)?);
    let id = TxId(hash.try_into().map_err(|_| Failure::invalid_params("a hash is 64 hex digits"))?);
    if !api.node.store().indexes_transactions() {
        return Err(index_disabled(Subject::Transactions));
    }
    api.read_blocks(move |blocks| {
        let not_found = || Failure::refused(format!("tx ({}) not found", const_hex::encode_upper(id.0)));
        let mut answer = shapes::transaction(&blocks.find(id)?.ok_or_else(not_found)?);
        warning.inspect(|warning| answer["warning"] = (*warning).into());
        reply(answer)
    })
    .await
}

/// A request for a proof is not refused, as some clients make one in every look-up and never read it.
pub(super) fn proof_warning(arguments: &Arguments) -> Result<Option<&'static str>, Failure> {
    let wants_proof: bool = arguments.parsed("prove", "true or false")?;
    Ok(wants_proof.then_some("`prove` has no effect; Sheaf's own proof is at /v1/tx/{hash}/proof"))
}

pub(super) fn unconfirmed(api: &Api, arguments: &Arguments) -> Reply {
    let (total, bytes, oldest) = pending(api, Page::size(arguments, "limit")?);
    let txs = Value::from_iter(oldest.iter().map(|transaction| BASE64_STANDARD.encode(transaction)));
    reply(
        json!({ "n_txs": oldest.len().to_string(), "total": total.to_string(), "total_bytes": bytes.to_string(), "txs": txs }),
    )
}

pub(super) fn count_unconfirmed(api: &Api) -> Reply {
    let (total, bytes, _) = pending(api, 0);
    reply(
        json!({ "n_txs": total.to_string(), "total": total.to_string(), "total_bytes": bytes.to_string(), "txs": null }),
    )
}

fn pending(api: &Api, limit: usize) -> (usize, u64, Vec<Bytes>) {
    match &api.abci {
        Some(abci) => abci.gateway.pending(limit),
        None => api.node.pending(limit),
    }
}
