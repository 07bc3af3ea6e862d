//! Who is who among the connected nodes, epoch by epoch.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{Committee, Ed25519Key, ValidatorIndex};

use crate::Event;

/// The number that a node has in an epoch of which it is no validator.
pub const OUTSIDER: ValidatorIndex = ValidatorIndex(u16::MAX);

/// Numbers the connected nodes for one epoch's replica. A validator has its place in the set. Any other node
/// is a *guest*, be it an observer or a validator of another epoch, and gets a free number past the set.
#[derive(Clone)]
pub struct Roster {
    /// By number. A guest's place is freed when it leaves.
    keys: Vec<Option<Ed25519Key>>,
    validators: usize,
    connected: BTreeMap<Ed25519Key, (ValidatorIndex, Option<Duration>)>,
}

impl Roster {
    pub fn new(committee: &Committee) -> Self {
        let keys = committee.members().iter().map(|member| Some(member.identity_key)).collect();
        Self { keys, validators: committee.size(), connected: BTreeMap::new() }
    }

    /// The roster of a later epoch, and the events that tell its replica who is there.
    pub fn enter(&self, committee: &Committee) -> (Self, Vec<Event>) {
        let (mut next, mut events) = (Self::new(committee), Vec::new());
        for (key, (_, round_trip)) in &self.connected {
            events.push(next.connect(*key));
            events.extend(round_trip.and_then(|shortest| next.measure(*key, shortest)));
        }
        (next, events)
    }

    pub fn connect(&mut self, key: Ed25519Key) -> Event {
        let known = self.keys.iter().position(|holder| *holder == Some(key));
        let place = known.or_else(|| self.keys.iter().position(Option::is_none)).unwrap_or(self.keys.len());
        self.keys.resize(self.keys.len().max(place + 1), None);
        self.keys[place] = Some(key);
        let peer = ValidatorIndex(place as u16);
        self.connected.insert(key, (peer, None));
        Event::Connected(peer)
    }

    pub fn disconnect(&mut self, key: Ed25519Key) -> Option<Event> {
        let (peer, _) = self.connected.remove(&key)?;
        if peer.as_usize() >= self.validators {
            self.keys[peer.as_usize()] = None;
        }
        Some(Event::Disconnected(peer))
    }

    pub fn measure(&mut self, key: Ed25519Key, shortest: Duration) -> Option<Event> {
        let (peer, round_trip) = self.connected.get_mut(&key)?;
        *round_trip = Some(shortest);
        Some(Event::RoundTrip { peer: *peer, shortest })
    }

    /// `None` unless it is connected.
    pub fn number(&self, key: &Ed25519Key) -> Option<ValidatorIndex> {
        self.connected.get(key).map(|(peer, _)| *peer)
    }

    pub fn key(&self, peer: ValidatorIndex) -> Option<Ed25519Key> {
        self.keys.get(peer.as_usize()).copied().flatten()
    }

    /// Returns the keys of the connected nodes, in ascending order.
    pub fn connected(&self) -> impl Iterator<Item = Ed25519Key> {
        self.connected.keys().copied()
    }

    pub fn connections(&self) -> usize {
        self.connected.len()
    }
}
