//! Everyone this node knows now: the listed peers, and the guests that hold a place.

use std::{
    collections::{BTreeMap, HashSet},
    sync::Arc,
};

use tokio::{sync::mpsc, time::Instant};

use crate::{
    Peer, PeerKey,
    guests::{Places, Room},
    handshake::Greeted,
    host::Host,
    limits::Role,
    metrics::Metrics,
    peer_state::PeerState,
    refusal::{Cause, Failure},
};

const MAX_WAITING_CONNECTIONS: usize = 4;

pub(crate) struct Roster {
    own_key: PeerKey,
    /// The list is kept as it was given, since which entry is this node's own can change.
    list: Vec<Peer>,
    /// Once a peer's task runs, only that task removes the entry, so a key never has two.
    entries: BTreeMap<PeerKey, Entry>,
    places: Places,
}

struct Entry {
    peer: Arc<PeerState>,
    route: mpsc::Sender<Greeted>,
    /// The other end of `route` waits here until the driver starts a task with it.
    unclaimed: Option<mpsc::Receiver<Greeted>>,
}

impl Entry {
    fn new(peer: PeerState) -> Self {
        let (route, accepted) = mpsc::channel(MAX_WAITING_CONNECTIONS);
        Self { peer: Arc::new(peer), route, unclaimed: Some(accepted) }
    }
}

impl Roster {
    pub fn new(own_key: PeerKey, max_guests: usize) -> Self {
        Self { own_key, list: Vec::new(), entries: BTreeMap::new(), places: Places::new(max_guests) }
    }

    pub fn own_key(&self) -> PeerKey {
        self.own_key
    }

    pub fn get(&self, key: &PeerKey) -> Option<Arc<PeerState>> {
        self.entries.get(key).map(|entry| entry.peer.clone())
    }

    pub fn peers(&self) -> impl Iterator<Item = &PeerState> {
        self.entries.values().map(|entry| &*entry.peer)
    }

    pub fn set_own_key(&mut self, key: PeerKey, metrics: &Metrics) {
        self.own_key = key;
        self.set_list(self.list.clone(), metrics);
    }

    pub fn set_list(&mut self, list: Vec<Peer>, metrics: &Metrics) {
        let mut listed = BTreeMap::new();
        for peer in list.iter().filter(|peer| peer.identity_key != self.own_key) {
            listed.entry(peer.identity_key).or_insert(peer);
        }
        for &key in listed.keys() {
            let newcomer = || Entry::new(PeerState::new(key, None, self.places.reclaim(key), metrics));
            self.entries.entry(key).or_insert_with(newcomer);
        }
        self.entries.retain(|key, entry| {
            entry.peer.set_listing(listed.get(key).copied(), metrics);
            let never_used = entry.unclaimed.as_ref().is_some_and(mpsc::Receiver::is_empty);
            let keep = listed.contains_key(key) || !never_used;
            if !keep {
                self.places.vacate(&entry.peer, Instant::now());
            }
            keep
        });

        let names: HashSet<_> = listed.values().map(|peer| &peer.name).collect();
        for former in self.list.iter().filter(|peer| !names.contains(&peer.name)) {
            metrics.forget_path(&former.name);
        }
        self.list = list;
    }

    pub fn check_admission(&self, key: PeerKey, host: Host) -> Result<Room, Failure> {
        if key == self.own_key {
            Err(Failure::new(Cause::Identity, "both ends have one identity key; give each node its own"))
        } else if let Some(entry) = self.entries.get(&key) {
            if *entry.peer.is_displaced.borrow() { Err(Failure::displaced()) } else { Ok(Room::Free) }
        } else {
            self.places.check_room(host, &self.guest_hosts())
        }
    }

    /// Hands a connection to its key's task, first giving a new guest its place.
    pub fn admit(
        &mut self,
        key: PeerKey,
        host: Host,
        greeted: Greeted,
        metrics: &Metrics,
    ) -> Result<(), Failure> {
        let room =
            self.check_admission(key, host).inspect_err(|failure| failure.close(&greeted.connection))?;
        if let Room::TakenFrom(busiest) = room {
            self.displace(busiest);
        }
        let guests = self.guest_hosts().len();
        let entry = self.entries.entry(key).or_insert_with(|| {
            Entry::new(PeerState::new(key, Some(host), self.places.inherit(key, host, guests), metrics))
        });
        // A connection that finds no room closes, and the peer dials again.
        drop(entry.route.try_send(greeted));
        Ok(())
    }

    /// Returns the peers that need a task, each with the connections accepted for it.
    pub fn take_newcomers(&mut self) -> Vec<(Arc<PeerState>, mpsc::Receiver<Greeted>)> {
        let claim = |entry: &mut Entry| entry.unclaimed.take().map(|accepted| (entry.peer.clone(), accepted));
        self.entries.values_mut().filter_map(claim).collect()
    }

    /// Removes a departed guest, unless it has just been listed or has just come back.
    pub fn try_forget(
        &mut self,
        peer: &PeerState,
        accepted: &mpsc::Receiver<Greeted>,
        free_at: Instant,
    ) -> bool {
        let gone = peer.role() == Role::Guest && accepted.is_empty();
        if gone {
            self.entries.remove(&peer.key);
            // A displaced guest's place is already another's, so it does not rest.
            self.places.vacate(peer, if *peer.is_displaced.borrow() { Instant::now() } else { free_at });
        }
        gone
    }

    /// Frees one of `host`'s places. A resting one goes first, as that disconnects nobody.
    fn displace(&mut self, host: Host) {
        if !self.places.end_rest(host)
            && let Some(guest) = self.guests().find(|guest| *guest.host.lock() == Some(host))
        {
            guest.is_displaced.send_replace(true);
        }
    }

    fn guests(&self) -> impl Iterator<Item = &PeerState> {
        self.peers().filter(|peer| peer.role() == Role::Guest && !*peer.is_displaced.borrow())
    }

    fn guest_hosts(&self) -> Vec<Option<Host>> {
        self.guests().map(|guest| *guest.host.lock()).collect()
    }
}
