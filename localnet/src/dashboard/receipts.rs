//! Waits for the receipts of the transactions that the page sends.
//!
//! A look-up by hash finds the oldest commit of the same bytes, so only a receipt says what became of one sending.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use actix_web::web::{Bytes, Data};
use parking_lot::Mutex;
use serde::Serialize;
use sheaf_client::{Client, Committed, Error, ErrorCode};
use tokio::task::JoinSet;

/// Enough for several open pages. Older sendings are forgotten, and their connections closed.
const MAX_SENDINGS: usize = 20;
/// The longest wait that a node allows.
const LONGEST_WAIT: Duration = Duration::from_secs(60 * 60);

#[derive(Default)]
pub struct Receipts(Mutex<VecDeque<Sending>>);

struct Sending {
    id: u32,
    /// The longest log at the time of sending. An entry below this index was there already.
    log_size: u64,
    /// Whether a node has said that this sending, and not another of the same bytes, took the place in the log.
    took_the_place: bool,
    progress: Progress,
    /// Dropping the set ends the waits.
    _waits: JoinSet<()>,
}

/// What the nodes have answered so far.
#[derive(Clone, Default, Serialize)]
pub struct Progress {
    pub entry: Option<Place>,
    /// Whether the entry is that of another sending, so that this one added nothing to the log.
    pub is_copy: bool,
    /// The nodes that have yet to answer.
    pub waiting: BTreeSet<String>,
    /// The nodes that did not take the transaction, each with its reason.
    pub refused: BTreeMap<String, String>,
    /// The nodes that may have taken it, and then stopped or gave up the wait.
    pub unconfirmed: BTreeSet<String>,
}

#[derive(Clone, Serialize)]
pub struct Place {
    index: u64,
    slot: u64,
    proposer: Option<String>,
}

impl Receipts {
    /// Sends the transaction to each node once. Returns the id under which its progress is kept.
    pub fn send(this: &Data<Self>, transaction: &Bytes, nodes: Vec<(String, Client)>, log_size: u64) -> u32 {
        // Ids are random, as a page outlives the server and must not be given another sending's progress.
        let (id, mut waits, mut progress) = (fastrand::u32(..), JoinSet::new(), Progress::default());
        let mut sendings = this.0.lock();
        for (name, node) in nodes {
            progress.waiting.insert(name.clone());
            let (this, transaction) = (this.clone(), transaction.clone());
            waits.spawn_local(async move {
                let answer = node.submit_and_wait(transaction, LONGEST_WAIT).await;
                let proposer = proposer(&node, answer.as_ref().ok()).await;
                this.record(id, name, answer, proposer);
            });
        }
        if sendings.len() == MAX_SENDINGS {
            sendings.pop_front();
        }
        sendings.push_back(Sending { id, log_size, took_the_place: false, progress, _waits: waits });
        id
    }

    pub fn progress(&self) -> BTreeMap<u32, Progress> {
        let sendings = self.0.lock();
        let index = |sending: &Sending| sending.progress.entry.as_ref().map(|entry| entry.index);
        let describe = |sending: &Sending| {
            let was_there = index(sending).is_some_and(|index| index < sending.log_size);
            // Two sendings of the same bytes can both be on their way, and then share one new entry.
            let was_beaten = !sending.took_the_place
                && sendings.iter().any(|other| other.took_the_place && index(other) == index(sending));
            (sending.id, Progress { is_copy: was_there || was_beaten, ..sending.progress.clone() })
        };
        sendings.iter().map(describe).collect()
    }

    fn record(&self, id: u32, node: String, answer: Result<Committed, Error>, proposer: Option<String>) {
        let mut sendings = self.0.lock();
        let Some(sending) = sendings.iter_mut().find(|sending| sending.id == id) else { return };
        let progress = &mut sending.progress;
        progress.waiting.remove(&node);
        match answer {
            Ok(Committed { index, slot, duplicate, .. }) => {
                sending.took_the_place |= !duplicate;
                // A node that is cut off still gives the old receipt for bytes that the others commit again.
                if progress.entry.as_ref().is_none_or(|known| known.index < index) {
                    progress.entry = Some(Place { index, slot, proposer });
                }
            }
            Err(error) if may_still_commit(&error) => _ = progress.unconfirmed.insert(node),
            Err(error) => _ = progress.refused.insert(node, error.to_string()),
        }
    }
}

async fn proposer(node: &Client, receipt: Option<&Committed>) -> Option<String> {
    Some(node.log_hashes(receipt?.index, 1).await.ok()?.pop()?.proposer)
}

fn may_still_commit(error: &Error) -> bool {
    matches!(error, Error::NoAnswer { .. }) || error.code() == Some(ErrorCode::Timeout)
}
