//! The validators, and the system transactions that change them.

use std::time::Duration;

use actix_web::http::header::HOST;
use actix_web::web::{self, Data, Payload, Query};
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use serde::Deserialize;
use serde_json::json;
use sheaf_actors::ValidatorView;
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

#[derive(Deserialize)]
pub(super) struct Listing {
    status: Option<bool>,
}

pub(super) async fn validators(
    api: Data<Api>,
    listing: Query<Listing>,
    request: HttpRequest,
) -> HttpResponse {
    // The Rust client refuses a validator with any further field. It alone sends no header but `Host`.
    let has_status = listing.status.unwrap_or_else(|| request.headers().keys().any(|name| name != HOST));
    let head = api.node.head();
    let describe = |(member, view): (_, ValidatorView)| {
        let mut described = json!(member);
        if has_status {
            let (version, features) = view.profile.map(|profile| (profile.version, profile.features)).unzip();
            (described["connected"], described["wait_ms"]) =
                (view.is_connected.into(), (view.wait.as_millis() as u64).into());
            (described["version"], described["features"]) =
                (version.into(), features.unwrap_or_default().into());
        }
        described
    };
    let validators: Vec<_> =
        head.committee.members().iter().zip(api.node.validators(&head)).map(describe).collect();
    HttpResponse::Ok().json(json!({ "epoch": head.committee.epoch(), "validators": validators }))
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
    api.node.submit(vec![Bytes::from(bytes).into()])?;
    let verdict = tokio::time::timeout(VERDICT_TIMEOUT, verdict).await.ok().and_then(Result::ok);
    let (slot, epoch) = verdict.ok_or_else(|| {
        ApiError::new(
            Code::Timeout,
            format!("accepted, but not committed within {VERDICT_TIMEOUT:?}; it may still commit"),
        )
    })??;
    Ok(HttpResponse::Ok().json(json!({ "slot": slot, "effective_epoch": epoch })))
}
