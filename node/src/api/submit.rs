//! Taking transactions in.

use std::fmt;
use std::time::Duration;

use actix_web::http::header::ContentLength;
use actix_web::web::{Data, Payload, Query};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use bytes::Bytes;
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use sheaf_abci::proto::ExecTxResult;
use sheaf_actors::{Outcome, Waiting};
use sheaf_types::{MAX_TRANSACTION_BYTES, TxId, decode};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::application::result_json;
use super::error::{ApiError, Code};
use super::log::{PAGE_BYTES, SMALL_ANSWER_BYTES, paced_json};
use super::{Answer, Api, body};

const MAX_BATCH_BYTES: usize = 8 << 20;
const MAX_BATCH_TRANSACTIONS: usize = 1 << 16;
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

/// A misspelt `wait` would otherwise pass for a commit.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    wait: Option<String>,
    timeout: Option<String>,
}

impl Options {
    /// How long to wait for the commit, if at all.
    fn patience(&self) -> Result<Option<Duration>, ApiError> {
        let bad = |message| ApiError::new(Code::BadRequest, message);
        let timeout = match self.timeout.as_deref().map(humantime::parse_duration) {
            Some(Ok(timeout)) if timeout <= MAX_TIMEOUT => timeout,
            Some(_) => return Err(bad("`timeout` must be a duration of at most 1h, such as 250ms or 10s")),
            None => DEFAULT_TIMEOUT,
        };
        match self.wait.as_deref() {
            Some("commit") => Ok(Some(timeout)),
            Some(_) => Err(bad("`wait` must be `commit`, or left out")),
            None => Ok(None),
        }
    }
}

#[derive(Serialize)]
struct Committed {
    hash: TxId,
    slot: u64,
    index: u64,
    duplicate: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    result: Option<Value>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Submitted {
    Hashes(Vec<TxId>),
    Results(Vec<Committed>),
}

/// Held for as long as an answer with many results is.
type Turn = Option<OwnedSemaphorePermit>;

pub(super) async fn one(api: Data<Api>, options: Query<Options>, payload: Payload) -> Answer {
    let too_large = || ApiError::new(Code::TransactionTooLarge, "a transaction may have at most 1 MiB");
    let transaction = api.bodies.read(payload, MAX_TRANSACTION_BYTES).await?.ok_or_else(too_large)?;
    Ok(match submit(&api, vec![transaction], options.patience()?).await?.0 {
        Submitted::Hashes(hashes) => {
            HttpResponse::Accepted().json(serde_json::json!({ "hash": hashes.first() }))
        }
        Submitted::Results(results) => HttpResponse::Ok().json(results.first()),
    })
}

pub(super) async fn batch(
    api: Data<Api>,
    request: HttpRequest,
    options: Query<Options>,
    payload: Payload,
) -> Answer {
    let length =
        request.get_header().map(|ContentLength(length)| length).filter(|length| *length <= MAX_BATCH_BYTES);
    if let Some(Err(refused)) = length.map(|length| api.node.screen_length(length)) {
        api.node.count_refused(declared_count(&body::discard::<3>(payload).await));
        return Err(refused.into());
    }
    let too_large = || {
        let message =
            format!("a batch may have at most 8 MiB and {MAX_BATCH_TRANSACTIONS} transactions; split it");
        ApiError::new(Code::BatchTooLarge, message)
    };
    let body = api.bodies.read(payload, MAX_BATCH_BYTES).await?.ok_or_else(too_large)?;
    let Batch(transactions) = decode(&body).map_err(|error| {
        ApiError::new(Code::BadRequest, format!("the body must be a BCS list of byte strings: {error}"))
    })?;
    if transactions.len() > MAX_BATCH_TRANSACTIONS {
        return Err(too_large());
    }
    let transactions = transactions.into_iter().map(|transaction| body.slice_ref(transaction)).collect();
    drop(body);
    match submit(&api, transactions, options.patience()?).await? {
        (hashes @ Submitted::Hashes(_), _) => Ok(HttpResponse::Accepted().json(hashes)),
        (results, None) => Ok(HttpResponse::Ok().json(results)),
        (results, Some(turn)) => paced_json(turn, &results),
    }
}

/// Reads the ULEB128 count with which a batch begins.
fn declared_count(head: &[u8]) -> u64 {
    let digits = head.split_inclusive(|byte| *byte < 0x80).next().unwrap_or_default();
    let count = digits.iter().rev().fold(0, |count, byte| count << 7 | u64::from(byte & 0x7f));
    count.min(MAX_BATCH_TRANSACTIONS as u64)
}

async fn submit(
    api: &Api,
    transactions: Vec<Bytes>,
    patience: Option<Duration>,
) -> Result<(Submitted, Turn), ApiError> {
    let transactions = api.screen(transactions)?;
    let ids = transactions.iter().map(|transaction| transaction.id).collect();
    let Some(timeout) = patience else {
        return api.admit(transactions, None).await.map(|_| (Submitted::Hashes(ids), None));
    };
    let mut waiting = api.node.wait_for(ids);
    api.admit(transactions, Some(&waiting)).await?;
    let deadline = Instant::now() + timeout;
    let outcomes = commit(&mut waiting, timeout).await?;
    if api.is_chain() {
        // The commit is reported even if the height comes too late for its results.
        api.until_run(outcomes.iter().map(|outcome| outcome.placement).collect(), deadline).await?;
    }
    let (results, turn) = fitting_results(api, &outcomes).await?;
    let mut results = results.into_iter();
    let committed = waiting.ids().iter().zip(outcomes).map(|(hash, outcome)| Committed {
        hash: *hash,
        slot: outcome.placement.slot.0,
        index: outcome.placement.index,
        duplicate: outcome.is_duplicate,
        result: results.next().flatten().as_ref().map(result_json),
    });
    Ok((Submitted::Results(committed.collect()), turn))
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

/// A list of byte strings, cut off one past the limit so that tiny ones cannot multiply a body's size.
struct Batch<'a>(Vec<&'a [u8]>);

impl<'de> Deserialize<'de> for Batch<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Batch(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Batch<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of byte strings")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(transaction) = list.next_element()? {
            if self.0.len() <= MAX_BATCH_TRANSACTIONS {
                self.0.push(transaction);
            }
        }
        Ok(self)
    }
}
