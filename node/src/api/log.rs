//! Reading the log: by hash, a page at a time, or as a stream.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use actix_web::body::SizedStream;
use actix_web::http::header;
use actix_web::web::{Data, Path, Query};
use actix_web::{HttpRequest, HttpResponse};
use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use sheaf_ledger::Placement;
use sheaf_storage::{LogEntry, LogPage};
use sheaf_types::TxId;
use tokio::sync::OwnedSemaphorePermit;

use super::application::result_json;
use super::error::{ApiError, Code};
use super::{Answer, Api};

const DEFAULT_PAGE_ENTRIES: u64 = 100;
const MAX_PAGE_ENTRIES: u64 = 10_000;
pub(super) const PAGE_BYTES: usize = 8 << 20;
/// A larger answer needs a turn, as its client may never read it.
pub(super) const SMALL_ANSWER_BYTES: usize = 64 << 10;
const PAGE_QUEUE_TIMEOUT: Duration = Duration::from_secs(10);
const SLICE_BYTES: usize = 64 << 10;
/// Smaller than a page, as a slow subscriber holds one for as long as it likes.
const STREAM_ENTRIES: u64 = 1000;
const STREAM_BYTES: usize = 256 << 10;
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(10);
const KEEP_ALIVE: Bytes = Bytes::from_static(b":\n\n");

#[derive(Deserialize)]
pub(super) struct Range {
    from: Option<u64>,
    limit: Option<u64>,
    payloads: Option<bool>,
}

#[derive(Serialize)]
struct Entry {
    index: u64,
    slot: u64,
    proposer: Arc<str>,
    hash: TxId,
    #[serde(skip_serializing_if = "Option::is_none")]
    tx: Option<String>,
}

#[derive(Serialize)]
struct Page {
    entries: Vec<Entry>,
}

impl Api {
    fn start(&self, range: &Range) -> u64 {
        range.from.unwrap_or_else(|| self.node.store().first_index())
    }

    async fn entries(
        &self,
        from: u64,
        limit: u64,
        payload_bytes: Option<usize>,
    ) -> Result<Vec<Entry>, ApiError> {
        let indexes = from..self.node.head().log_size.min(from.saturating_add(limit));
        let stored = self.read(move |store| store.read_log(LogPage { indexes, payload_bytes })).await?;
        let entry = |entry: LogEntry| Entry {
            index: entry.index,
            slot: entry.slot.0,
            proposer: entry.proposer,
            hash: entry.id,
            tx: entry.transaction.map(|transaction| BASE64_STANDARD.encode(transaction)),
        };
        Ok(stored.into_iter().map(entry).collect())
    }

    pub(super) async fn find(&self, hash: &str) -> Result<(TxId, Placement), ApiError> {
        let hash: TxId =
            hash.parse().map_err(|_| ApiError::new(Code::BadRequest, "a hash is 64 hex digits"))?;
        if !self.node.store().indexes_transactions() {
            let message = "this node keeps no index of hashes; ask one with `tx_index = true`";
            return Err(ApiError::new(Code::IndexDisabled, message));
        }
        // A transaction can commit again after the deduplication window. Its first success counts, and if it has had
        // none, its last try. Only an ABCI application has results, and so failures.
        let mut found = None;
        for commit in self.read(move |store| store.commits_of(&hash)).await? {
            found = Some(commit);
            if self.result(commit).await?.is_none_or(|result| result.code == 0) {
                break;
            }
        }
        let absent = || {
            let pruned = match self.node.store().first_index() {
                0 => String::new(),
                first_index => format!(", which is pruned before index {first_index}"),
            };
            ApiError::new(Code::NotFound, format!("transaction {hash} is not in this node's log{pruned}"))
        };
        Ok((hash, found.ok_or_else(absent)?))
    }

    /// The right to hold one large answer in memory.
    pub(super) async fn page_turn(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        let turn = tokio::time::timeout(PAGE_QUEUE_TIMEOUT, self.pages.clone().acquire_owned()).await;
        turn.ok().and_then(Result::ok).ok_or_else(too_many_pages)
    }

    /// For an answer that is in memory already, and so may not wait.
    pub(super) fn page_turn_now(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        self.pages.clone().try_acquire_owned().map_err(|_| too_many_pages())
    }
}

fn too_many_pages() -> ApiError {
    ApiError::new(Code::Busy, "too many pages are being read; try again shortly")
}

pub(super) async fn find(api: Data<Api>, hash: Path<String>) -> Answer {
    let (hash, placement) = api.find(&hash).await?;
    let mut found = serde_json::json!({ "hash": hash, "slot": placement.slot, "index": placement.index });
    if let Some(result) = api.result(placement).await? {
        found["result"] = result_json(&result);
    }
    Ok(HttpResponse::Ok().json(found))
}

pub(super) async fn page(api: Data<Api>, range: Query<Range>) -> Answer {
    let limit = range.limit.unwrap_or(DEFAULT_PAGE_ENTRIES).min(MAX_PAGE_ENTRIES);
    let payload_bytes = range.payloads.unwrap_or(true).then_some(PAGE_BYTES);
    let turn = api.page_turn().await?;
    paced_json(turn, &Page { entries: api.entries(api.start(&range), limit, payload_bytes).await? })
}

/// Keeps `turn` until the client has read it all.
pub(super) fn paced_json(turn: OwnedSemaphorePermit, answer: &impl Serialize) -> Answer {
    let json = Bytes::from(serde_json::to_vec(answer).map_err(ApiError::internal)?);
    // In slices, as the server would copy a whole body into its own buffer and let the turn go.
    let size = json.len();
    let slices = (0..size)
        .step_by(SLICE_BYTES)
        .map(move |at| Ok::<_, Infallible>(json.slice(at..size.min(at + SLICE_BYTES))));
    Ok(HttpResponse::Ok()
        .content_type("application/json")
        .body(SizedStream::new(size as u64, holding(turn, stream::iter(slices)))))
}

pub(super) async fn stream(api: Data<Api>, range: Query<Range>, request: HttpRequest) -> Answer {
    // A browser reconnects to its first URL, so the header wins.
    let from = match request.headers().get("last-event-id") {
        Some(last) => (last.to_str().ok().and_then(|last| last.trim().parse::<u64>().ok()?.checked_add(1)))
            .ok_or_else(|| ApiError::new(Code::BadRequest, "Last-Event-ID must be a log index"))?,
        None => api.start(&range),
    };
    // So that a pruned start gets its own status, before the headers go.
    api.entries(from, 0, None).await?;
    let payload_bytes = range.payloads.unwrap_or(true).then_some(STREAM_BYTES);
    let seat = api.streams.clone().try_acquire_owned().map_err(|_| {
        ApiError::new(Code::Busy, "this node has all the subscribers that it takes; use another")
    })?;
    let events = stream::try_unfold(from, move |next| next_events(api.clone(), next, payload_bytes));
    // The first comment pushes the headers out while there is nothing else to send.
    let body = stream::once(async { Ok(KEEP_ALIVE) }).chain(events);
    Ok(HttpResponse::Ok()
        .content_type("text/event-stream")
        .insert_header((header::CACHE_CONTROL, "no-cache"))
        .streaming(holding(seat, body)))
}

/// Keeps `permit` until the body has been sent or its client has gone.
fn holding<P, S: Stream>(permit: P, body: S) -> impl Stream<Item = S::Item> {
    body.inspect(move |_| {
        let _held = &permit;
    })
}

/// The next events and the index after them, or a keep-alive if none comes soon.
async fn next_events(
    api: Data<Api>,
    next: u64,
    payload_bytes: Option<usize>,
) -> actix_web::Result<Option<(Bytes, u64)>> {
    let mut head = api.node.watch_head();
    if tokio::time::timeout(KEEP_ALIVE_INTERVAL, head.wait_for(|head| head.log_size > next)).await.is_err() {
        return Ok(Some((KEEP_ALIVE, next)));
    }
    let entries = api.entries(next, STREAM_ENTRIES, payload_bytes).await?;
    let mut events = Vec::new();
    for entry in &entries {
        events.extend_from_slice(format!("id: {}\ndata: ", entry.index).as_bytes());
        serde_json::to_writer(&mut events, entry)?;
        events.extend_from_slice(b"\n\n");
    }
    Ok(entries.last().map(|last| (events.into(), last.index + 1)))
}
