//! Which guests get a place, and which budget comes with it.

use std::sync::{Arc, Weak};

use crate::{
    PeerKey,
    budget::Budget,
    host::Host,
    peer_state::PeerState,
    refusal::{Cause, Failure},
};

/// It takes this many hosts to fill the places.
const HOST_SHARES: usize = 4;

pub(crate) struct Places {
    max_guests: usize,
    /// Newcomers take these over before any new budget is made, so they cannot pile up.
    leftovers: Vec<Leftover>,
}

/// The budget of a peer that has gone. Only the permits of its frames keep it alive.
struct Leftover {
    key: PeerKey,
    host: Option<Host>,
    budget: Weak<Budget>,
}

impl Places {
    pub fn new(max_guests: usize) -> Self {
        Self { max_guests, leftovers: Vec::new() }
    }

    /// `taken` has the host of each present guest. The refusal is worded for both ends' logs.
    pub fn check_room(&self, host: Host, taken: &[Option<Host>]) -> Result<(), Failure> {
        let per_host = self.max_guests.div_ceil(HOST_SHARES);
        let from_host = taken.iter().filter(|taker| **taker == Some(host)).count();
        let limit = if taken.len() >= self.max_guests {
            format!("at most {}", self.max_guests)
        } else if from_host >= per_host && !host.is_loopback() {
            format!("at most {per_host} from one address")
        } else {
            return Ok(());
        };
        let detail = format!("the caller's key is not listed and there is no room for a guest ({limit})");
        Err(Failure::new(Cause::Full, detail))
    }

    pub fn vacate(&mut self, peer: &PeerState) {
        self.drop_settled();
        let (key, host) = (peer.key, *peer.host.lock());
        self.leftovers.push(Leftover { key, host, budget: Arc::downgrade(&peer.received) });
    }

    /// The budget that `key` left behind, if its frames are still held.
    pub fn reclaim(&mut self, key: PeerKey) -> Option<Arc<Budget>> {
        self.take(|leftover| leftover.key == key)
    }

    /// The budget that a new guest must take over: its key's, its host's, or anyone's if a fresh one
    /// would make more budgets than places.
    pub fn inherit(&mut self, key: PeerKey, host: Host, guests: usize) -> Option<Arc<Budget>> {
        self.drop_settled();
        let all_in_use = guests + self.leftovers.len() >= self.max_guests;
        self.reclaim(key)
            .or_else(|| self.take(|leftover| leftover.host == Some(host)))
            .or_else(|| self.take(|_| all_in_use))
    }

    fn take(&mut self, wanted: impl Fn(&Leftover) -> bool) -> Option<Arc<Budget>> {
        let at = self.leftovers.iter().position(wanted)?;
        self.leftovers.remove(at).budget.upgrade()
    }

    fn drop_settled(&mut self) {
        self.leftovers.retain(|leftover| leftover.budget.strong_count() > 0);
    }
}
