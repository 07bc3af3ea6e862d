//! Which guests get a place, and which budget comes with it.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use tokio::time::Instant;

use crate::{
    PeerKey,
    budget::Budget,
    host::Host,
    peer_state::PeerState,
    refusal::{Cause, Failure},
};

/// It takes this many hosts to fill the places, and then others displace their guests.
const HOST_SHARES: usize = 4;

pub(crate) struct Places {
    max_guests: usize,
    /// Newcomers take these over before any new budget is made, so they cannot pile up.
    leftovers: Vec<Leftover>,
    /// A place that was left early stays taken until its time, which bounds the rate of sessions whatever the keys.
    resting: Vec<(Option<Host>, Instant)>,
}

/// How a new guest gets its place.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Room {
    Free,
    /// This host must give one up.
    TakenFrom(Host),
}

/// The budget of a peer that has gone. Only the permits of its frames keep it alive.
struct Leftover {
    key: PeerKey,
    host: Option<Host>,
    budget: Weak<Budget>,
}

impl Places {
    pub fn new(max_guests: usize) -> Self {
        Self { max_guests, leftovers: Vec::new(), resting: Vec::new() }
    }

    /// Checks that a guest has room beside those `present`. The refusal is worded for both ends' logs.
    pub fn check_room(&self, host: Host, present: &[Option<Host>]) -> Result<Room, Failure> {
        let now = Instant::now();
        let resting = self.resting.iter().filter(|(_, until)| *until > now).map(|(host, _)| host);
        let taken: Vec<_> = present.iter().chain(resting).copied().collect();
        let per_host = self.max_guests.div_ceil(HOST_SHARES);
        let from_host = taken.iter().filter(|taker| **taker == Some(host)).count();
        let has_its_share = from_host >= per_host && !host.is_loopback();
        let limit = if taken.len() >= self.max_guests {
            // With a lead of only one, the two hosts would take the place from each other for ever.
            match busiest_host(&taken).filter(|(_, places)| *places >= from_host + 2 && !has_its_share) {
                Some((busiest, _)) => return Ok(Room::TakenFrom(busiest)),
                None => format!("at most {}", self.max_guests),
            }
        } else if has_its_share {
            format!("at most {per_host} from one address")
        } else {
            return Ok(Room::Free);
        };
        let detail = format!("the caller's key is not listed and there is no room for a guest ({limit})");
        Err(Failure::new(Cause::Full, detail))
    }

    /// Frees a place that a guest of `host` has left early, and says whether there was one.
    pub fn end_rest(&mut self, host: Host) -> bool {
        self.drop_settled();
        let at = self.resting.iter().position(|(resting, _)| *resting == Some(host));
        at.map(|at| self.resting.swap_remove(at)).is_some()
    }

    pub fn vacate(&mut self, peer: &PeerState, free_at: Instant) {
        self.drop_settled();
        let (key, host) = (peer.key, *peer.host.lock());
        self.resting.push((host, free_at));
        self.leftovers.push(Leftover { key, host, budget: Arc::downgrade(&peer.received) });
    }

    /// Returns the budget that `key` left behind, if its frames are still held.
    pub fn reclaim(&mut self, key: PeerKey) -> Option<Arc<Budget>> {
        self.take(|leftover| leftover.key == key)
    }

    /// Returns the budget that a new guest must take over: its key's, its host's, or anyone's if a fresh
    /// one would make more budgets than places.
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
        let now = Instant::now();
        self.resting.retain(|(_, until)| *until > now);
    }
}

fn busiest_host(taken: &[Option<Host>]) -> Option<(Host, usize)> {
    let mut counts = HashMap::new();
    taken.iter().flatten().for_each(|host| *counts.entry(*host).or_default() += 1);
    counts.into_iter().max_by_key(|(_, places)| *places)
}

#[cfg(test)]
mod tests {
    use prometheus::Registry;

    use super::*;
    use crate::metrics::Metrics;

    fn host(address: &str) -> Host {
        Host::of(address.parse().unwrap())
    }

    #[test]
    fn one_host_gets_a_quarter_of_the_places_unless_it_is_loopback() {
        for (present, caller, admitted) in [
            ("192.0.2.1:1", "192.0.2.1:2", false),
            ("192.0.2.1:1", "[::ffff:192.0.2.1]:1", false),
            ("[::ffff:192.0.2.1]:1", "[::ffff:192.0.2.2]:1", true),
            ("[2001:db8::1]:1", "[2001:db8::2]:1", false),
            ("[2001:db8::1]:1", "[2001:db8:0:1::1]:1", true),
            ("127.0.0.1:1", "[::ffff:127.0.0.1]:1", true),
            ("[::1]:1", "[::1]:1", true),
        ] {
            let (places, taken) = (Places::new(8), [Some(host(present)); 2]);
            assert!(places.check_room(host(caller), &taken[..1]).is_ok());
            assert_eq!(places.check_room(host(caller), &taken).is_ok(), admitted, "{caller}");
        }
    }

    #[test]
    fn a_full_house_takes_a_place_from_the_busiest_host_if_that_has_two_more_than_the_caller() {
        let numbered = |number: u8| host(&format!("192.0.2.{number}:1"));
        for (present, caller, loser) in [
            ([1, 1, 2, 3, 4, 5, 6, 7], 9, Some(1)),
            ([1, 1, 2, 3, 4, 5, 6, 7], 2, None),
            ([1, 2, 3, 4, 5, 6, 7, 8], 9, None),
            // Former validators can put a host over its share, but that lets no other past its own.
            ([1, 1, 1, 1, 1, 1, 2, 2], 2, None),
        ] {
            let room = Places::new(8).check_room(numbered(caller), &present.map(|each| Some(numbered(each))));
            assert_eq!(room.ok(), loser.map(|loser| Room::TakenFrom(numbered(loser))), "{present:?}");
        }
    }

    #[test]
    fn a_budget_in_use_passes_to_its_key_its_host_or_whoever_takes_the_last_place() {
        let metrics = Metrics::register(&Registry::new()).unwrap();
        let (home, away) = (host("192.0.2.1:1"), host("192.0.2.2:1"));
        for (key, from, guests, inherits) in
            [(1, away, 0, true), (2, home, 0, true), (2, away, 1, true), (2, away, 0, false)]
        {
            let (mut places, gone) = (Places::new(2), PeerState::new([1; 32], Some(home), None, &metrics));
            places.vacate(&gone, Instant::now());
            assert_eq!(places.inherit([key; 32], from, guests).is_some(), inherits);
        }
    }

    #[test]
    fn guests_whose_frames_are_handled_leave_nothing_to_pile_up() {
        let (metrics, mut places) = (Metrics::register(&Registry::new()).unwrap(), Places::new(2));
        (0..100)
            .for_each(|key| places.vacate(&PeerState::new([key; 32], None, None, &metrics), Instant::now()));
        assert_eq!((places.leftovers.len(), places.resting.len()), (1, 1));
    }
}
