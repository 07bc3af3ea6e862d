use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sheaf_client::{Batch, Client, Committed, Error, ErrorCode, TxHash};
use tokio::task::JoinSet;

use super::{PATIENCE, log_of, until};

const PAUSE: Duration = Duration::from_millis(20);
const BATCH: usize = 5;

/// Clients that keep sending distinct `key=value` transactions. They ride out a node that is away, and any
/// other refusal or timeout fails the test.
#[derive(Default)]
pub struct Load {
    senders: JoinSet<()>,
    shared: Arc<Shared>,
}

/// What the nodes promised.
#[derive(Default)]
pub struct Receipts {
    /// These outlast any crash.
    pub committed: Vec<Committed>,
    /// Sent without waiting. These commit unless their node is killed.
    pub accepted: Vec<TxHash>,
}

#[derive(Default)]
struct Shared {
    receipts: Mutex<Receipts>,
    is_over: AtomicBool,
}

impl Load {
    pub fn on(nodes: &[Client]) -> Self {
        let mut load = Self::default();
        nodes.iter().for_each(|node| load.include(node));
        load
    }

    pub fn include(&mut self, node: &Client) {
        for waits in [true, false] {
            self.senders.spawn(send(node.clone(), waits, self.shared.clone()));
        }
    }

    /// Returns once more has committed than was under way at the call.
    pub async fn goes_on(&self) {
        let committed = || self.shared.receipts.lock().unwrap().committed.len();
        let goal = committed() + self.senders.len() * BATCH;
        until("the load to commit", async || committed() >= goal).await;
    }

    pub async fn finish(self) -> Receipts {
        self.shared.is_over.store(true, Relaxed);
        self.senders.join_all().await;
        std::mem::take(&mut self.shared.receipts.lock().unwrap())
    }
}

impl Receipts {
    /// Waits until the node's log has every accepted transaction, and asserts that it has nothing twice.
    pub async fn assert_accepted_commit_once(&self, node: &Client) {
        assert!(!self.accepted.is_empty());
        until(format!("every accepted transaction at {}", node.url()), async || {
            let log = log_of(node, node.status().await.unwrap().log_size as usize).await;
            let hashes: HashSet<_> = log.iter().map(|entry| entry.hash).collect();
            assert_eq!(hashes.len(), log.len(), "a transaction is in the log twice");
            self.accepted.iter().all(|hash| hashes.contains(hash))
        })
        .await;
    }
}

async fn send(node: Client, waits: bool, shared: Arc<Shared>) {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    while !shared.is_over.load(Relaxed) {
        let numbers = (0..BATCH).map(|_| NEXT.fetch_add(1, Relaxed));
        let batch: Batch = numbers.map(|number| format!("load-{number}={number}")).collect();
        let receipts = || shared.receipts.lock().unwrap();
        let outcome = if waits {
            node.submit_batch_and_wait(batch, PATIENCE).await.map(|all| receipts().committed.extend(all))
        } else {
            node.submit_batch(batch).await.map(|all| receipts().accepted.extend(all))
        };
        match outcome {
            Ok(()) | Err(Error::NoAnswer { .. } | Error::Unreachable { .. }) => {}
            // It is starting or stopping, and has accepted nothing.
            Err(Error::Api(refusal)) if refusal.status == 503 && refusal.code == ErrorCode::Other => {}
            Err(error) => panic!("{}: {error}", node.url()),
        }
        tokio::time::sleep(PAUSE).await;
    }
}
