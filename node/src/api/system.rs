//! The validators, and the system transactions that change them.

use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::web::{self, Data, Payload};
use serde_json::json;
use sheaf_ledger::{Rejection, amend};
use sheaf_types::{MAX_TRANSACTION_BYTES, SystemTransaction, TxId};

use super::error::{ApiError, Code};
use super::{Answer, Api};

const VERDICT_TIMEOUT: Duration = Duration::from_secs(30);

impl From<Rejection> for ApiError {
    fn from(rejection: Rejection) -> Self {
        Self::new(Code::ChangeRefused, format!("the change is refused: {rejection}"))
    }
}

pub(super) async fn validators(api: Data<Api>) -> HttpResponse {
    let committee = api.node.head().committee;
    HttpResponse::Ok().json(json!({ "epoch": committee.epoch(), "validators": committee.members() }))
}

pub(super) async fn charter(api: Data<Api>) -> HttpResponse {
    let head = api.node.head();
    let (genesis, state) = (head.committee.genesis(), &head.committee.opening().state);
    HttpResponse::Ok().json(
        json!({ "genesis": genesis, "epoch": state.epoch, "current": state.charter, "next": head.draft }),
    )
}

pub(super) async fn submit(api: Data<Api>, payload: Payload) -> Answer {
    let too_large =
        || ApiError::new(Code::TransactionTooLarge, "a system transaction may have at most 1 MiB");
    let body = api.bodies.read(payload, MAX_TRANSACTION_BYTES).await?.ok_or_else(too_large)?;
    let transaction: SystemTransaction = serde_json::from_slice(&body).map_err(|error| {
        ApiError::new(Code::BadRequest, format!("the body must be a system transaction in JSON: {error}"))
    })?;
    let _seat = api.changes.try_acquire().map_err(|_| {
        ApiError::new(Code::Busy, "too many system transactions are waiting here; try again shortly")
    })?;
    // What cannot pass takes no room in a block. The ledger judges it again when it commits.
    let (head, bytes) = (api.node.head(), transaction.to_bytes());
    web::block(move || amend(&head.draft, &transaction, &head.committee))
        .await
        .map_err(ApiError::internal)??;
    let verdict = api.node.wait_for_verdict(TxId::of(&bytes));
    api.node.submit(vec![bytes.into()])?;
    let verdict = tokio::time::timeout(VERDICT_TIMEOUT, verdict).await.ok().and_then(Result::ok);
    let (slot, epoch) = verdict.ok_or_else(|| {
        ApiError::new(
            Code::Timeout,
            format!("accepted, but not committed within {VERDICT_TIMEOUT:?}; it may still commit"),
        )
    })??;
    Ok(HttpResponse::Ok().json(json!({ "slot": slot, "effective_epoch": epoch })))
}
