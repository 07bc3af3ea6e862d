use std::time::Duration;

use bytes::Bytes;
use hyper::{Method, StatusCode};
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::transport::Transport;
use crate::wire::{
    Accepted, AcceptedBatch, CommittedBatch, EvidenceList, KeyQuery, LogEntry, LogPage, LogQuery, SlotList,
    SlotsQuery, SubmitQuery,
};
use crate::{Batch, Committed, Entry, Error, ErrorCode, LogStream, Position, Slot, Status, TxHash};

pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// A client for one node. Clones share a pool of connections.
#[derive(Clone, Debug)]
pub struct Client {
    transport: Transport,
    timeout: Duration,
}

impl Client {
    /// A client for the node at `url`, such as `http://127.0.0.1:7100`. It connects on first use.
    ///
    /// An `https://` URL is checked against the system's certificate authorities. A password in the URL, as in
    /// `https://:TOKEN@host:7100`, is sent as the token and is left out of [`url`](Self::url) and of every error.
    pub fn new(url: &str) -> Result<Self, Error> {
        Ok(Self { transport: Transport::new(url)?, timeout: DEFAULT_TIMEOUT })
    }

    /// Sets how long to wait for an answer, beyond any wait for a commit. The default is 30 seconds.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Sends `token` as the bearer token of every request, unless the URL had one of its own.
    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        Ok(Self { transport: self.transport.with_token(token)?, ..self })
    }

    /// Trusts the PEM certificates in `pem` in place of the system's authorities. A node's self-signed one will do.
    pub fn with_ca_certificates(self, pem: impl AsRef<[u8]>) -> Result<Self, Error> {
        Ok(Self { transport: self.transport.with_ca_certificates(pem.as_ref())?, ..self })
    }

    /// The node's URL.
    pub fn url(&self) -> &str {
        self.transport.url()
    }

    /// Hands a transaction to the node. It is then accepted, but not yet durable.
    pub async fn submit(&self, tx: impl Into<Bytes>) -> Result<TxHash, Error> {
        Ok(self.post::<Accepted>("/v1/tx", tx.into(), None).await?.hash)
    }

    /// Submits a transaction and waits until it commits, or fails with [`ErrorCode::Timeout`].
    pub async fn submit_and_wait(&self, tx: impl Into<Bytes>, timeout: Duration) -> Result<Committed, Error> {
        self.post("/v1/tx", tx.into(), Some(timeout)).await
    }

    /// [`submit`](Self::submit) for a batch. The hashes are in the batch's order.
    pub async fn submit_batch(&self, batch: Batch) -> Result<Vec<TxHash>, Error> {
        let sent = batch.len();
        let answer: AcceptedBatch = self.post("/v1/txs", batch.into_body(), None).await?;
        self.one_for_each(sent, answer.hashes)
    }

    /// [`submit_and_wait`](Self::submit_and_wait) for a batch. The results are in the batch's order.
    pub async fn submit_batch_and_wait(
        &self,
        batch: Batch,
        timeout: Duration,
    ) -> Result<Vec<Committed>, Error> {
        let sent = batch.len();
        let answer: CommittedBatch = self.post("/v1/txs", batch.into_body(), Some(timeout)).await?;
        self.one_for_each(sent, answer.results)
    }

    /// Where a transaction is in the log, or `None` if it has not committed on this node.
    pub async fn tx(&self, hash: &TxHash) -> Result<Option<Position>, Error> {
        if_found(self.get_json(&format!("/v1/tx/{hash}")).await)
    }

    /// Up to `limit` entries from index `from`. The node may give fewer; none means the end of its log.
    pub async fn log(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        self.entries(from, limit, LogQuery::default()).await
    }

    /// [`log`](Self::log) without the transactions' bytes, which is much cheaper.
    pub async fn log_hashes(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        self.entries(from, limit, LogQuery { payloads: Some(false), ..LogQuery::default() }).await
    }

    /// [`log`](Self::log) with an ABCI application's result in each entry. It ends before an entry that has yet to run.
    ///
    /// A node of version 0.1.0 gives no results, here or in the stream.
    pub async fn log_with_results(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Error> {
        self.entries(from, limit, LogQuery { results: Some(true), ..LogQuery::default() }).await
    }

    /// Follows the log from index `from`.
    pub fn stream(&self, from: u64) -> LogStream {
        LogStream::new(self.transport.clone(), from, false, self.timeout)
    }

    /// [`stream`](Self::stream) with an ABCI application's result in each entry, which comes once it has run.
    pub fn stream_with_results(&self, from: u64) -> LogStream {
        LogStream::new(self.transport.clone(), from, true, self.timeout)
    }

    /// The application's value for a key, or `None` if it has none.
    pub async fn kv(&self, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>, Error> {
        self.query("", key).await
    }

    /// [`kv`](Self::kv) with a path, which only an ABCI application is given.
    pub async fn query(&self, path: &str, key: impl AsRef<[u8]>) -> Result<Option<Vec<u8>>, Error> {
        let query = KeyQuery { path: (!path.is_empty()).then(|| path.to_owned()), height: None };
        let route = with_query(&format!("/v1/kv/{}", percent_encode(key.as_ref(), NON_ALPHANUMERIC)), query);
        if_found(self.get(&route).await.map(Vec::from))
    }

    /// The node's position and connections.
    pub async fn status(&self) -> Result<Status, Error> {
        self.get_json("/v1/status").await
    }

    /// What a slot decided, or `None` if this node has not applied it.
    pub async fn slot(&self, slot: u64) -> Result<Option<Slot>, Error> {
        if_found(self.get_json(&format!("/v1/slot/{slot}")).await)
    }

    /// Up to `limit` of the newest slots, oldest first. The node gives at most 100.
    pub async fn newest_slots(&self, limit: usize) -> Result<Vec<Slot>, Error> {
        let route = with_query("/v1/slots", SlotsQuery { limit: Some(limit as u64) });
        Ok(self.get_json::<SlotList>(&route).await?.slots)
    }

    /// The equivocations that this node has seen.
    pub async fn evidence(&self) -> Result<Vec<crate::Evidence>, Error> {
        self.get_json("/v1/evidence").await.map(|list: EvidenceList| list.evidence)
    }

    /// Whether the node is caught up, and commits, certifies and signs. If not, [`Status::problem`] says why.
    pub async fn ready(&self) -> Result<bool, Error> {
        let response = self.transport.exchange(Method::GET, "/readyz", Bytes::new(), self.timeout).await?;
        if response.status() == StatusCode::SERVICE_UNAVAILABLE {
            return Ok(false);
        }
        self.transport.successful(response).map(|_| true)
    }

    /// The node's metrics, as Prometheus text.
    pub async fn metrics(&self) -> Result<String, Error> {
        Ok(String::from_utf8_lossy(&self.get("/metrics").await?).into_owned())
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    async fn entries(&self, from: u64, limit: usize, query: LogQuery) -> Result<Vec<Entry>, Error> {
        let route = with_query("/v1/log", LogQuery { from: Some(from), limit: Some(limit as u64), ..query });
        Ok(self.get_json::<LogPage>(&route).await?.entries.into_iter().map(LogEntry::into_entry).collect())
    }

    async fn get(&self, path: &str) -> Result<Bytes, Error> {
        let response = self.transport.exchange(Method::GET, path, Bytes::new(), self.timeout).await?;
        self.transport.successful(response)
    }

    pub(crate) async fn get_json<T: DeserializeOwned>(&self, path: &str) -> Result<T, Error> {
        self.transport.parse(&self.get(path).await?)
    }

    pub(crate) async fn post<T: DeserializeOwned>(
        &self,
        route: &str,
        body: Bytes,
        commit_wait: Option<Duration>,
    ) -> Result<T, Error> {
        let timeout = commit_wait.map(|wait| format!("{}ms", wait.as_millis()));
        let path = with_query(route, SubmitQuery { wait: commit_wait.map(|_| "commit".into()), timeout });
        let limit = self.timeout.saturating_add(commit_wait.unwrap_or_default());
        let response = self.transport.exchange(Method::POST, &path, body, limit).await?;
        self.transport.parse(&self.transport.successful(response)?)
    }

    fn one_for_each<T>(&self, sent: usize, results: Vec<T>) -> Result<Vec<T>, Error> {
        if results.len() != sent {
            let reason = format!("{} results for {sent} transactions", results.len());
            return Err(self.transport.unexpected(reason));
        }
        Ok(results)
    }
}

pub(crate) fn if_found<T>(outcome: Result<T, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(error) if error.code() == Some(ErrorCode::NotFound) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub(crate) fn with_query(route: &str, query: impl Serialize) -> String {
    match serde_urlencoded::to_string(query).expect("a query holds only text, numbers and booleans") {
        query if query.is_empty() => route.to_owned(),
        query => format!("{route}?{query}"),
    }
}
