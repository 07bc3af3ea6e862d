//! Clients that are waiting for their transactions to commit.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use sheaf_ledger::Placement;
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
    /// This is `None` once the wait has been abandoned.
    client: Option<Client>,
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
        self.waits.insert(
            wait,
            Wait { outcomes: vec![None; ids.len()], remaining: ids.len(), client: Some(client) },
        );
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

    /// Answers one client for transactions that had committed before it came. Returns it if that was all of them.
    pub fn resolve_for(
        &mut self,
        wait: WaitId,
        known: &[(TxId, Placement)],
    ) -> Option<(Client, Vec<Outcome>)> {
        let mut finished = None;
        for &(id, placement) in known {
            for waiter in self.withdraw(wait, id) {
                finished = self.fill(waiter, Outcome { placement, is_duplicate: true }).or(finished);
            }
        }
        finished
    }

    /// Returns the clients that wait for a transaction which the node has dropped. Each must still be cancelled.
    pub fn abandon(&mut self, id: &TxId) -> Vec<Client> {
        let waiters =
            self.waiters.get(id).into_iter().flat_map(|(first, others)| [first].into_iter().chain(others));
        waiters.filter_map(|waiter| self.waits.get_mut(&waiter.wait)?.client.take()).collect()
    }

    /// Gives up a wait. `ids` are those that it was registered with.
    pub fn cancel(&mut self, wait: WaitId, mut ids: Vec<TxId>) {
        if self.waits.remove(&wait).is_none() {
            return;
        }
        // Each id is visited once, or a batch of copies would take quadratic time.
        ids.sort_unstable();
        ids.dedup();
        ids.into_iter().for_each(|id| _ = self.withdraw(wait, id));
    }

    /// Takes one wait's waiters off a transaction.
    fn withdraw(&mut self, wait: WaitId, id: TxId) -> Vec<Waiter> {
        let all = self
            .waiters
            .remove(&id)
            .into_iter()
            .flat_map(|(first, others)| [first].into_iter().chain(others));
        let (leaving, mut staying): (Vec<_>, Vec<_>) = all.partition(|waiter| waiter.wait == wait);
        if !staying.is_empty() {
            self.waiters.insert(id, (staying.remove(0), staying));
        }
        leaving
    }

    pub fn is_empty(&self) -> bool {
        self.waiters.is_empty() && self.waits.is_empty()
    }

    fn fill(&mut self, waiter: Waiter, outcome: Outcome) -> Option<(Client, Vec<Outcome>)> {
        let Entry::Occupied(mut wait) = self.waits.entry(waiter.wait) else { return None };
        wait.get_mut().outcomes[waiter.position] = Some(outcome);
        wait.get_mut().remaining -= 1;
        let Wait { outcomes, client, .. } = (wait.get().remaining == 0).then(|| wait.remove())?;
        Some((client?, outcomes.into_iter().flatten().collect()))
    }
}
