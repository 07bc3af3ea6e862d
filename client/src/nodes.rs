use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep};

use crate::{Client, Committed, Error, TxHash, Witnesses};

/// Within the default deduplication window, so that a transaction that is sent again commits once.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(20);
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Several nodes of one network. A call goes to the one that last answered, and to the next if it fails.
///
/// A node that is unreachable, full (429) or not ready (503) is tried again after a pause, and never
/// before its `Retry-After`. A node's verdict on the request itself (400, 404, 413) ends the call.
#[derive(Clone, Debug)]
pub struct Nodes {
    clients: Arc<[Client]>,
    preferred: Arc<AtomicUsize>,
    patience: Duration,
}

/// One node's part in one call.
struct Turn {
    node: usize,
    /// Counted from the start of the call. `None` once the node is not worth asking again.
    due: Option<Duration>,
    pause: Duration,
    error: Option<Error>,
}

impl Nodes {
    /// Each client's own timeout says how long a silent node can hold up a call.
    pub fn new(clients: impl IntoIterator<Item = Client>) -> Self {
        Self { clients: clients.into_iter().collect(), preferred: Arc::default(), patience: DEFAULT_PATIENCE }
    }

    /// Sets for how long a call tries nodes again. Each is tried once in any case. The default is 20 seconds.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Makes any call of [`Client`], such as `nodes.call(|node| async move { node.status().await })`.
    pub async fn call<T, F>(&self, mut call: impl FnMut(Client) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let (began, first, count) = (Instant::now(), self.preferred.load(Relaxed), self.clients.len());
        let turn = |node| Turn { node, due: Some(Duration::ZERO), pause: FIRST_PAUSE, error: None };
        let mut turns: Vec<_> = (first..count).chain(0..first).map(turn).collect();
        while let Some(turn) = turns.iter_mut().filter(|turn| turn.due.is_some()).min_by_key(|turn| turn.due)
        {
            if let Some(wait) = turn.due.and_then(|due| due.checked_sub(began.elapsed())) {
                sleep(wait).await;
            }
            match call(self.clients[turn.node].clone()).await {
                Ok(answer) => {
                    self.preferred.store(turn.node, Relaxed);
                    return Ok(answer);
                }
                Err(Error::Api(error)) if matches!(error.status, 400 | 404 | 413) => {
                    return Err(Error::Api(error));
                }
                Err(error) => {
                    let due =
                        pause_after(&error, turn.pause).map(|pause| began.elapsed().saturating_add(pause));
                    turn.due = due.filter(|due| *due <= self.patience);
                    (turn.pause, turn.error) = (LONGEST_PAUSE.min(2 * turn.pause), Some(error));
                }
            }
        }
        Err(Error::of_all(turns.into_iter().filter_map(|turn| turn.error).collect()))
    }

    /// [`Client::submit`], on whichever node takes it.
    pub async fn submit(&self, tx: impl Into<Bytes>) -> Result<TxHash, Error> {
        let tx = &tx.into();
        self.call(|node| async move { node.submit(tx.clone()).await }).await
    }

    /// [`Client::submit_and_wait`]. Each node gets an equal share of `timeout`, so that one which accepts
    /// the transaction and commits nothing leaves time for the others.
    pub async fn submit_and_wait(&self, tx: impl Into<Bytes>, timeout: Duration) -> Result<Committed, Error> {
        let (tx, share) =
            (&tx.into(), timeout / u32::try_from(self.clients.len().max(1)).unwrap_or(u32::MAX));
        self.call(|node| async move { node.submit_and_wait(tx.clone(), share).await }).await
    }

    /// Asks the nodes which validators they are, or fails with [`Error::NoWitnessSet`].
    pub async fn witnesses(&self) -> Result<Witnesses, Error> {
        Witnesses::among(&self.clients, self.patience).await
    }
}

/// How long to leave a node alone after `error`, if asking again can help.
fn pause_after(error: &Error, at_least: Duration) -> Option<Duration> {
    match error {
        Error::Unreachable { .. } | Error::NoAnswer { .. } => Some(at_least),
        Error::Api(error) if matches!(error.status, 429 | 503) => {
            Some(at_least.max(error.retry_after.unwrap_or_default()))
        }
        _ => None,
    }
}
