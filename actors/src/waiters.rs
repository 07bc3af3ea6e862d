//! Clients that are waiting for their transactions to commit.

use std::sync::Arc;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use parking_lot::Mutex;
use sheaf_ledger::Placement;
use sheaf_types::TxId;
use tokio::sync::oneshot;

/// What became of one submitted transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcome {
    pub placement: Placement,
    /// Another copy took the place in the log.
    pub is_duplicate: bool,
}

#[derive(Default)]
pub(crate) struct Waiters(Mutex<State>);

#[derive(Default)]
struct State {
    /// The first waiter is kept apart, as there is seldom a second and an empty list costs no allocation.
    seats: HashMap<TxId, (Seat, Vec<Seat>)>,
    requests: HashMap<u64, Request>,
    next_request: u64,
}

/// One transaction of one request.
#[derive(Clone, Copy)]
struct Seat {
    request: u64,
    position: usize,
}

struct Request {
    outcomes: Vec<Option<Outcome>>,
    remaining: usize,
    reply: oneshot::Sender<Vec<Outcome>>,
}

/// One request's wait. Dropping it gives the wait up.
pub struct Waiting {
    waiters: Arc<Waiters>,
    request: u64,
    ids: Vec<TxId>,
    outcomes: oneshot::Receiver<Vec<Outcome>>,
}

impl Waiters {
    pub fn register(self: &Arc<Self>, ids: Vec<TxId>) -> Waiting {
        let (reply, outcomes) = oneshot::channel();
        let mut state = self.0.lock();
        let request = state.next_request;
        state.next_request += 1;
        for (position, id) in ids.iter().enumerate() {
            let seat = Seat { request, position };
            state.seats.entry(*id).and_modify(|(_, others)| others.push(seat)).or_insert((seat, Vec::new()));
        }
        state
            .requests
            .insert(request, Request { outcomes: vec![None; ids.len()], remaining: ids.len(), reply });
        Waiting { waiters: self.clone(), request, ids, outcomes }
    }

    /// Of those who wait for the same transaction, at most the first hears that it was no duplicate.
    pub fn resolve(&self, outcomes: impl Iterator<Item = (TxId, Outcome)>) {
        let mut state = self.0.lock();
        if state.seats.is_empty() {
            return;
        }
        for (id, outcome) in outcomes {
            if let Some((first, others)) = state.seats.remove(&id) {
                state.fill(first, outcome);
                others
                    .into_iter()
                    .for_each(|seat| state.fill(seat, Outcome { is_duplicate: true, ..outcome }));
            }
        }
    }
}

impl State {
    fn fill(&mut self, seat: Seat, outcome: Outcome) {
        let Entry::Occupied(mut request) = self.requests.entry(seat.request) else { return };
        request.get_mut().outcomes[seat.position] = Some(outcome);
        request.get_mut().remaining -= 1;
        if request.get().remaining == 0 {
            let Request { outcomes, reply, .. } = request.remove();
            let _ = reply.send(outcomes.into_iter().flatten().collect());
        }
    }

    fn vacate(&mut self, id: TxId, request: u64) {
        if let Some((first, others)) = self.seats.remove(&id) {
            let mut staying = [first].into_iter().chain(others).filter(|seat| seat.request != request);
            if let Some(first) = staying.next() {
                self.seats.insert(id, (first, staying.collect()));
            }
        }
    }
}

impl Waiting {
    pub fn ids(&self) -> &[TxId] {
        &self.ids
    }

    /// One for each transaction, in order, once all are committed and applied.
    pub async fn outcomes(&mut self) -> Vec<Outcome> {
        if self.ids.is_empty() {
            return Vec::new();
        }
        // The sender lives in `waiters` until it has sent.
        (&mut self.outcomes).await.unwrap_or_default()
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        let mut state = self.waiters.0.lock();
        if state.requests.remove(&self.request).is_some() {
            // Once for each id, or a batch of copies would take quadratic time under the lock.
            self.ids.sort_unstable();
            self.ids.dedup();
            self.ids.iter().for_each(|id| state.vacate(*id, self.request));
        }
    }
}

#[cfg(test)]
mod tests;
