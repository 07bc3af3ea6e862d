//! Clients that are waiting for their transactions to commit.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use sheaf_types::TxId;

use crate::Outcome;

/// Names one client's wait for a batch of transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct WaitId(u64);

/// `Client` is whatever the driver needs in order to answer.
pub struct WaitList<Client> {
    /// The first waiter is kept apart, as there is seldom a second and an empty list costs no allocation.
    waiters: HashMap<TxId, (Waiter, Vec<Waiter>)>,
    waits: HashMap<WaitId, Wait<Client>>,
    next: WaitId,
}

/// One transaction of one wait.
#[derive(Clone, Copy)]
struct Waiter {
    wait: WaitId,
    position: usize,
}

struct Wait<Client> {
    outcomes: Vec<Option<Outcome>>,
    remaining: usize,
    client: Client,
}

impl<Client> Default for WaitList<Client> {
    fn default() -> Self {
        Self { waiters: HashMap::new(), waits: HashMap::new(), next: WaitId::default() }
    }
}

impl<Client> WaitList<Client> {
    pub fn register(&mut self, ids: &[TxId], client: Client) -> WaitId {
        let wait = self.next;
        self.next.0 += 1;
        for (position, id) in ids.iter().enumerate() {
            let waiter = Waiter { wait, position };
            let entry = self.waiters.entry(*id);
            entry.and_modify(|(_, others)| others.push(waiter)).or_insert((waiter, Vec::new()));
        }
        self.waits.insert(wait, Wait { outcomes: vec![None; ids.len()], remaining: ids.len(), client });
        wait
    }

    /// Returns the clients whose whole batch has now committed, each with its outcomes in the batch's order. Of
    /// those who wait for the same transaction, at most the first hears that it was no duplicate.
    pub fn resolve(
        &mut self,
        outcomes: impl Iterator<Item = (TxId, Outcome)>,
    ) -> Vec<(Client, Vec<Outcome>)> {
        let mut finished = Vec::new();
        if self.is_empty() {
            return finished;
        }
        for (id, outcome) in outcomes {
            let Some((first, others)) = self.waiters.remove(&id) else { continue };
            finished.extend(self.fill(first, outcome));
            let copy = Outcome { is_duplicate: true, ..outcome };
            finished.extend(others.into_iter().filter_map(|waiter| self.fill(waiter, copy)));
        }
        finished
    }

    /// Gives up a wait. `ids` are those that it was registered with.
    pub fn cancel(&mut self, wait: WaitId, mut ids: Vec<TxId>) {
        if self.waits.remove(&wait).is_none() {
            return;
        }
        // Each id is visited once, or a batch of copies would take quadratic time.
        ids.sort_unstable();
        ids.dedup();
        for id in ids {
            let Some((first, others)) = self.waiters.remove(&id) else { continue };
            let mut staying = [first].into_iter().chain(others).filter(|waiter| waiter.wait != wait);
            if let Some(first) = staying.next() {
                self.waiters.insert(id, (first, staying.collect()));
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty() && self.waits.is_empty()
    }

    fn fill(&mut self, waiter: Waiter, outcome: Outcome) -> Option<(Client, Vec<Outcome>)> {
        let Entry::Occupied(mut wait) = self.waits.entry(waiter.wait) else { return None };
        wait.get_mut().outcomes[waiter.position] = Some(outcome);
        wait.get_mut().remaining -= 1;
        let Wait { outcomes, client, .. } = (wait.get().remaining == 0).then(|| wait.remove())?;
        Some((client, outcomes.into_iter().flatten().collect()))
    }
}
