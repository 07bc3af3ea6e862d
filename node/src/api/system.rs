//! The validators, and the system transactions that change them.

use std::time::Duration;

use actix_web::http::header::HOST;
use actix_web::web::{self, Data, Payload, Query};
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use serde::Serialize;
use sheaf_actors::ValidatorView;
use sheaf_client::wire::ValidatorsQuery;
use sheaf_client::{Charters, Scheduled};
use sheaf_ledger::{Rejection, amend};
use sheaf_types::{Charter, MAX_TRANSACTION_BYTES, SystemTransaction, TxId, Validator};
use utoipa::ToSchema;

use super::error::{ApiError, Code};
use super::{Answer, Api};

const VERDICT_TIMEOUT: Duration = Duration::from_secs(30);

impl From<Rejection> for ApiError {
    fn from(rejection: Rejection) -> Self {
        Self::new(Code::ChangeRefused, format!("the change is refused: {rejection}"))
    }
}

/// The current epoch's validators.
#[derive(Serialize, ToSchema)]
struct ValidatorList {
    /// The epoch's number.
    epoch: u64,
    /// Those who vote in it.
    validators: Vec<ListedValidator>,
}

/// A validator, and how it looks from the node that was asked. With `status=false` it has only a `Validator`'s fields.
#[derive(Serialize, ToSchema)]
struct ListedValidator {
    #[serde(flatten)]
    validator: Validator,
    /// Whether it is connected to the node, or is that node.
    #[serde(skip_serializing_if = "Option::is_none")]
    connected: Option<bool>,
    /// The version that it ran when it was last connected, or null if it never was.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    version: Option<Option<String>>,
    /// The features that it and its guardian could run then.
    #[serde(skip_serializing_if = "Option::is_none")]
    features: Option<Vec<String>>,
    /// For how many milliseconds it has lately kept each slot waiting.
    #[serde(skip_serializing_if = "Option::is_none")]
    wait_ms: Option<u64>,
}

/// List the current epoch's validators
#[utoipa::path(get, path = "/v1/validators", operation_id = "validators", tag = "validators",
    params(ValidatorsQuery),
    responses((status = 200, description = "The validators.", body = ValidatorList)))]
pub(super) async fn validators(
    api: Data<Api>,
    listing: Query<ValidatorsQuery>,
    request: HttpRequest,
) -> HttpResponse {
    // The Rust client of version 0.1.0 refuses a validator with any further field. It alone sends no header but `Host`.
    let has_status = listing.status.unwrap_or_else(|| request.headers().keys().any(|name| name != HOST));
    let head = api.node.head();
    let describe = |(validator, view): (&Validator, ValidatorView)| {
        let (version, features) = view.profile.map(|profile| (profile.version, profile.features)).unzip();
        ListedValidator {
            validator: validator.clone(),
            connected: has_status.then_some(view.is_connected),
            version: has_status.then_some(version),
            features: has_status.then(|| features.unwrap_or_default()),
            wait_ms: has_status.then_some(view.wait.as_millis() as u64),
        }
    };
    let validators = head.committee.members().iter().zip(api.node.validators(&head)).map(describe).collect();
    HttpResponse::Ok().json(ValidatorList { epoch: head.committee.epoch().0, validators })
}

/// Read the validators and parameters, now and as the next epoch would have them
#[utoipa::path(get, path = "/v1/charter", operation_id = "charter", tag = "validators",
    responses((status = 200, description = "Both charters.", body = Charters)))]
pub(super) async fn charter(api: Data<Api>) -> HttpResponse {
    let head = api.node.head();
    let state = &head.committee.opening().state;
    let charters = Charters::builder()
        .genesis(head.committee.genesis())
        .epoch(state.epoch.0)
        .current(state.charter.clone())
        .next(Charter::clone(&head.draft));
    HttpResponse::Ok().json(charters.build())
}

/// Submit a signed change to the validators or parameters
#[utoipa::path(post, path = "/v1/system-tx", operation_id = "submit_system_transaction", tag = "validators",
    request_body(content = SystemTransaction),
    responses((status = 200, description = "It has committed and passed.", body = Scheduled)))]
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
    Ok(HttpResponse::Ok().json(Scheduled::builder().slot(slot.0).effective_epoch(epoch.0).build()))
}
