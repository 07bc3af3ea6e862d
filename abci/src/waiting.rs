//! What the node is waiting for from the application, on all of its connections.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// A call that timed out counts as unanswered for this long, so that it does not vanish between two clients.
const LINGER: Duration = Duration::from_secs(10);
/// A retry that has itself gone unanswered for this long is no longer explained by the failure before it.
const CAUSE_LIFE: Duration = Duration::from_secs(5);

/// Something that the node is waiting for from the application.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Waiting {
    /// Where the application listens.
    pub address: String,
    /// The name of the ABCI call, such as `FinalizeBlock`.
    pub call: &'static str,
    pub since: Instant,
    /// Why the call is being retried, and the remedy. There is none while it is simply unanswered.
    pub cause: Option<String>,
}

/// The lock is never held during I/O, so reading the list does not wait for the application.
#[derive(Default)]
pub(crate) struct WaitList(Mutex<Waits>);

#[derive(Default)]
struct Waits {
    /// The calls that are on their way, in the order in which they were sent.
    open: BTreeMap<u64, Wait>,
    next_id: u64,
    timed_out: BTreeMap<&'static str, Wait>,
    /// Only the consensus connection retries, so there is at most one of these.
    retry: Option<(Wait, String)>,
}

#[derive(Clone, Copy)]
struct Wait {
    call: &'static str,
    since: Instant,
    /// When the call was last sent, or last failed.
    renewed: Instant,
}

/// A call's entry in the list, which is removed on drop.
pub(crate) struct OpenCall {
    list: Arc<WaitList>,
    id: u64,
}

impl WaitList {
    pub fn begin(self: &Arc<Self>, call: &'static str) -> OpenCall {
        let (mut waits, now) = (self.0.lock(), Instant::now());
        let earlier = waits.timed_out.remove(call).filter(|wait| now - wait.renewed < LINGER);
        let id = waits.next_id;
        waits.next_id += 1;
        waits.open.insert(id, Wait { call, since: earlier.map_or(now, |wait| wait.since), renewed: now });
        OpenCall { list: self.clone(), id }
    }

    /// Notes why `call` must be tried again.
    pub fn retry(&self, call: &'static str, cause: &str) {
        let (mut waits, now) = (self.0.lock(), Instant::now());
        let since = waits.retry.as_ref().map_or(now, |(wait, _)| wait.since);
        waits.retry = Some((Wait { call, since, renewed: now }, cause.to_owned()));
    }

    /// Returns whether anything was being retried.
    pub fn end_retry(&self) -> bool {
        self.0.lock().retry.take().is_some()
    }

    pub fn longest(&self, address: &impl ToString, now: Instant) -> Option<Waiting> {
        let waits = self.0.lock();
        let retry = waits.retry.as_ref().map(|(retry, cause)| {
            let hangs = |open: &&Wait| open.renewed >= retry.renewed && now - open.renewed > CAUSE_LIFE;
            match waits.open.values().find(hangs) {
                Some(open) => (open.call, retry.since, None),
                None => (retry.call, retry.since, Some(cause)),
            }
        });
        let lingering = waits.timed_out.values().filter(|wait| now - wait.renewed < LINGER);
        let unanswered = waits.open.values().chain(lingering).map(|wait| (wait.call, wait.since, None));
        let (call, since, cause) = retry.into_iter().chain(unanswered).min_by_key(|(_, since, _)| *since)?;
        Some(Waiting { address: address.to_string(), call, since, cause: cause.cloned() })
    }
}

impl OpenCall {
    pub fn time_out(self) {
        let mut waits = self.list.0.lock();
        if let Some(wait) = waits.open.remove(&self.id) {
            waits.timed_out.insert(wait.call, Wait { renewed: Instant::now(), ..wait });
        }
    }
}

impl Drop for OpenCall {
    fn drop(&mut self) {
        self.list.0.lock().open.remove(&self.id);
    }
}
