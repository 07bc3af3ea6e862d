//! Taking transactions in.

use std::time::Duration;

use actix_web::web::{Data, Payload, Query};
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use sheaf_abci::proto::ExecTxResult;
use sheaf_actors::{Outcome, Waiting};
use sheaf_client::wire::batch::JsonBatch;
use sheaf_client::wire::{Accepted, AcceptedBatch, CommittedBatch, SubmitQuery};
use sheaf_client::{Committed, TxHash};
use sheaf_types::MAX_TRANSACTION_BYTES;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::batch;
use super::error::{ApiError, Code};
use super::log::{PAGE_BYTES, SMALL_ANSWER_BYTES, paced_json};
use super::openapi::RawBytes;
use super::results::shown_result;
use super::{Answer, Api};

pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// Returns how long to wait for the commit, if at all.
fn patience(query: &SubmitQuery) -> Result<Option<Duration>, ApiError> {
    let bad = |message| ApiError::new(Code::BadRequest, message);
    let timeout = match query.timeout.as_deref().map(sheaf_types::parse_duration) {
        Some(Some(timeout)) if timeout <= MAX_TIMEOUT => timeout,
        Some(_) => return Err(bad("`timeout` must be a duration of at most 1h, such as 250ms or 10s")),
        None => DEFAULT_TIMEOUT,
    };
    match query.wait.as_deref() {
        Some("commit") => Ok(Some(timeout)),
        Some(_) => Err(bad("`wait` must be `commit`, or left out")),
        None => Ok(None),
    }
}

enum Submitted {
    Accepted(Vec<TxHash>),
    Committed(Vec<Committed>, Turn),
}

/// Held for as long as an answer with many results is.
type Turn = Option<OwnedSemaphorePermit>;

/// Submit a transaction
#[utoipa::path(post, path = "/v1/tx", operation_id = "submit", tag = "transactions",
    params(SubmitQuery),
    request_body(content = RawBytes, content_type = "application/octet-stream", description = "From 1 byte to 1 MiB."),
    responses(
        (status = 200, description = "With `wait=commit`, it has committed.", body = Committed),
        (status = 202, description = "It is accepted, and not durable yet.", body = Accepted)))]
pub(super) async fn one(api: Data<Api>, query: Query<SubmitQuery>, payload: Payload) -> Answer {
    let too_large = || ApiError::new(Code::TransactionTooLarge, "a transaction may have at most 1 MiB");
    let transaction = api.bodies.read(payload, MAX_TRANSACTION_BYTES).await?.ok_or_else(too_large)?;
    Ok(match submit(&api, vec![transaction], patience(&query)?).await? {
        Submitted::Accepted(hashes) => {
            HttpResponse::Accepted().json(hashes.first().map(|&hash| Accepted { hash }))
        }
        Submitted::Committed(results, _) => HttpResponse::Ok().json(results.first()),
    })
}

/// Submit a batch of transactions
///
/// The node accepts all of them or none, and they commit in order. A batch is JSON, or a BCS list of byte strings. It may
/// have 65,536 transactions and 8 MiB.
#[utoipa::path(post, path = "/v1/txs", operation_id = "submit_batch", tag = "transactions",
    params(SubmitQuery),
    request_body(content((JsonBatch = "application/json"), (RawBytes = "application/octet-stream"))),
    responses(
        (status = 200, description = "With `wait=commit`, all have committed.", body = CommittedBatch),
        (status = 202, description = "They are accepted, and not durable yet.", body = AcceptedBatch)))]
pub(super) async fn batch(
    api: Data<Api>,
    request: HttpRequest,
    query: Query<SubmitQuery>,
    payload: Payload,
) -> Answer {
    let transactions = batch::read(&api, &request, payload).await?;
    match submit(&api, transactions, patience(&query)?).await? {
        Submitted::Accepted(hashes) => Ok(HttpResponse::Accepted().json(AcceptedBatch { hashes })),
        Submitted::Committed(results, None) => Ok(HttpResponse::Ok().json(CommittedBatch { results })),
        Submitted::Committed(results, Some(turn)) => paced_json(turn, &CommittedBatch { results }),
    }
}

async fn submit(
    api: &Api,
    transactions: Vec<Bytes>,
    patience: Option<Duration>,
) -> Result<Submitted, ApiError> {
    let transactions = api.screen(transactions)?;
    let ids = transactions.iter().map(|transaction| transaction.id);
    let Some(timeout) = patience else {
        let hashes = ids.map(|id| id.0.into()).collect();
        return api.admit(transactions, None).await.map(|_| Submitted::Accepted(hashes));
    };
    let mut waiting = api.node.wait_for(ids.collect());
    api.admit(transactions, Some(&waiting)).await?;
    let deadline = Instant::now() + timeout;
    let outcomes = commit(&mut waiting, timeout).await?;
    if api.is_chain() {
        // The commit is reported even if the height comes too late for its results.
        api.until_run(outcomes.iter().map(|outcome| outcome.placement).collect(), deadline).await?;
    }
    let (results, turn) = fitting_results(api, &outcomes).await?;
    let mut results = results.into_iter();
    let committed = waiting.ids().iter().zip(outcomes).map(|(id, outcome)| {
        Committed::builder()
            .hash(id.0.into())
            .slot(outcome.placement.slot.0)
            .index(outcome.placement.index)
            .duplicate(outcome.is_duplicate)
            .result(results.next().flatten().as_ref().map(shown_result))
            .build()
    });
    Ok(Submitted::Committed(committed.collect(), turn))
}

/// The results of as many as there is room for. The commit is reported either way, and the rest can be looked up.
async fn fitting_results(
    api: &Api,
    outcomes: &[Outcome],
) -> Result<(Vec<Option<ExecTxResult>>, Turn), ApiError> {
    let places = || outcomes.iter().map(|outcome| outcome.placement).collect();
    let Some(few) = api.results(places(), SMALL_ANSWER_BYTES).await? else { return Ok((Vec::new(), None)) };
    if few.len() < outcomes.len()
        && let Ok(turn) = api.page_turn().await
    {
        return Ok((api.results(places(), PAGE_BYTES).await?.unwrap_or_default(), Some(turn)));
    }
    Ok((few, None))
}

pub(super) async fn commit(waiting: &mut Waiting, timeout: Duration) -> Result<Vec<Outcome>, ApiError> {
    let message = match tokio::time::timeout(timeout, waiting.outcomes()).await {
        Ok(Some(outcomes)) => return Ok(outcomes),
        Ok(None) => "accepted, but dropped since, as the application now refuses it; a validator that has it may still commit it".into(),
        Err(_) => format!("accepted, but not committed within {}; it may still commit", humantime::format_duration(timeout)),
    };
    Err(ApiError::new(Code::Timeout, message))
}
