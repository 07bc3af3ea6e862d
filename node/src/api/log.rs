//! Reading the log: by hash, a page at a time, or as a stream.

use std::convert::Infallible;
use std::time::Duration;

use actix_web::body::SizedStream;
use actix_web::http::header;
use actix_web::web::{Data, Path, Query};
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use sheaf_client::wire::{Base64, LogEntry, LogPage, LogQuery, StreamQuery};
use sheaf_client::{Position, TxHash};
use sheaf_ledger::Placement;
use sheaf_types::TxId;
use tokio::sync::OwnedSemaphorePermit;

use super::error::{ApiError, Code};
use super::openapi::LogEvent;
use super::results::shown_result;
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

/// What is read besides each entry's place and hash.
#[derive(Clone, Copy)]
struct Detail {
    payloads: bool,
    results: bool,
    /// The entries end once their payloads pass this size, or their results do.
    max_bytes: usize,
}

impl Detail {
    fn new(payloads: Option<bool>, results: Option<bool>, max_bytes: usize) -> Self {
        Self { payloads: payloads.unwrap_or(true), results: results.unwrap_or(false), max_bytes }
    }
}

impl Api {
    fn start(&self, from: Option<u64>) -> u64 {
        from.unwrap_or_else(|| self.node.store().first_index())
    }

    async fn entries(&self, from: u64, limit: u64, detail: Detail) -> Result<Vec<LogEntry>, ApiError> {
        let indexes = from..self.node.head().log_size.min(from.saturating_add(limit));
        let page =
            sheaf_storage::LogPage { indexes, payload_bytes: detail.payloads.then_some(detail.max_bytes) };
        let entry = |stored: sheaf_storage::LogEntry| LogEntry {
            index: stored.index,
            slot: stored.slot.0,
            proposer: stored.proposer,
            hash: stored.id.0.into(),
            tx: stored.transaction.map(Base64),
            result: None,
        };
        let entries = self.read(move |store| store.read_log(page)).await?.into_iter().map(entry).collect();
        if detail.results { self.with_results(entries, detail.max_bytes).await } else { Ok(entries) }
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

/// Find a transaction
///
/// If it has committed more than once, this is its first success.
#[utoipa::path(get, path = "/v1/tx/{hash}", operation_id = "find_transaction", tag = "log",
    params(("hash" = TxHash, Path, description = "The transaction's id.")),
    responses((status = 200, description = "Where it is in the log.", body = Position)))]
pub(super) async fn find(api: Data<Api>, hash: Path<String>) -> Answer {
    let (hash, placement) = api.find(&hash).await?;
    let found = Position::builder()
        .hash(hash.0.into())
        .slot(placement.slot.0)
        .index(placement.index)
        .result(api.result(placement).await?.as_ref().map(shown_result));
    Ok(HttpResponse::Ok().json(found.build()))
}

/// Read a page of the log
#[utoipa::path(get, path = "/v1/log", operation_id = "read_log", tag = "log",
    params(LogQuery),
    responses((status = 200, description = "The entries, up to about 8 MiB of them.", body = LogPage)))]
pub(super) async fn page(api: Data<Api>, query: Query<LogQuery>) -> Answer {
    let limit = query.limit.unwrap_or(DEFAULT_PAGE_ENTRIES).min(MAX_PAGE_ENTRIES);
    let detail = Detail::new(query.payloads, query.results, PAGE_BYTES);
    let turn = api.page_turn().await?;
    paced_json(turn, &LogPage { entries: api.entries(api.start(query.from), limit, detail).await? })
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

/// Follow the log as server-sent events
///
/// The stream never ends. It has a comment every 10 s while there is no entry to send.
#[utoipa::path(get, path = "/v1/stream", operation_id = "follow_log", tag = "log",
    params(StreamQuery, ("Last-Event-ID" = Option<u64>, Header, nullable = false, maximum = 18446744073709551614u64,
        description = "The last index seen. It overrides `from`.")),
    responses((status = 200, description = "The events.", body = LogEvent, content_type = "text/event-stream")))]
pub(super) async fn stream(api: Data<Api>, query: Query<StreamQuery>, request: HttpRequest) -> Answer {
    // A browser reconnects to its first URL, so the header wins.
    let from = match request.headers().get("last-event-id") {
        Some(last) => (last.to_str().ok().and_then(|last| last.trim().parse::<u64>().ok()?.checked_add(1)))
            .ok_or_else(|| ApiError::new(Code::BadRequest, "Last-Event-ID must be a log index"))?,
        None => api.start(query.from),
    };
    let detail = Detail::new(query.payloads, query.results, STREAM_BYTES);
    // So that a pruned start gets its own status, before the headers go.
    api.entries(from, 0, detail).await?;
    let seat = api.streams.clone().try_acquire_owned().map_err(|_| {
        ApiError::new(Code::Busy, "this node has all the subscribers that it takes; use another")
    })?;
    let events = stream::try_unfold(from, move |next| next_events(api.clone(), next, detail));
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
async fn next_events(api: Data<Api>, next: u64, detail: Detail) -> actix_web::Result<Option<(Bytes, u64)>> {
    let mut head = api.node.watch_head();
    if tokio::time::timeout(KEEP_ALIVE_INTERVAL, head.wait_for(|head| head.log_size > next)).await.is_err() {
        return Ok(Some((KEEP_ALIVE, next)));
    }
    let height = api.height();
    let entries = api.entries(next, STREAM_ENTRIES, detail).await?;
    // The next entry is in the log, and its result comes with a later height.
    if entries.is_empty() && detail.results {
        let _ = tokio::time::timeout(KEEP_ALIVE_INTERVAL, api.until_height_after(height)).await;
        return Ok(Some((KEEP_ALIVE, next)));
    }
    let mut events = Vec::new();
    for entry in &entries {
        events.extend_from_slice(format!("id: {}\ndata: ", entry.index).as_bytes());
        serde_json::to_writer(&mut events, entry)?;
        events.extend_from_slice(b"\n\n");
    }
    Ok(entries.last().map(|last| (events.into(), last.index + 1)))
}
