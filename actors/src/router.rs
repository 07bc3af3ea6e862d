//! Hands each frame to the actor that needs it, according to its epoch.

use std::sync::Arc;
use std::time::Duration;

use actix::Message;
use bytes::Bytes;
use parking_lot::Mutex;
use sheaf_consensus::{EarlyPackets, Event, Packet, RestoreMessage, Roster, SyncRequest};
use sheaf_net::{Channel, Frame, Inbox, PeerKey, Permit};
use sheaf_types::{Ed25519Key, Epoch, ValidatorIndex, decode};

use crate::restore::RestoreFrame;
use crate::sync::Serve;
use crate::wiring::{Enter, Wiring};

/// No [`sheaf_consensus::Message::Status`] is longer.
const STATUS_BYTES: usize = 16;

/// A packet, to be decoded on the thread of the actor that needs it.
pub(crate) struct Received {
    pub epoch: Epoch,
    pub key: Ed25519Key,
    /// The sender's number in the current epoch.
    pub from: ValidatorIndex,
    pub bytes: Bytes,
    /// `None` for one that was held for its epoch, which [`EarlyPackets`] bounds instead.
    pub permit: Option<Permit>,
}

impl Message for Received {
    type Result = ();
}

/// Everything is routed under its lock, so each actor sees all of one epoch's packets before the next's.
pub(crate) struct Router(Mutex<Routes>);

struct Routes {
    wiring: Arc<Wiring>,
    early: EarlyPackets<(Channel, Bytes)>,
}

impl Router {
    pub fn new(wiring: Arc<Wiring>) -> Self {
        Self(Mutex::new(Routes { wiring, early: EarlyPackets::default() }))
    }

    pub fn wiring(&self) -> Arc<Wiring> {
        self.0.lock().wiring.clone()
    }

    /// Moves every actor on to the epoch of `next`, whose roster it fills.
    pub fn enter(&self, next: Arc<Wiring>) {
        let mut routes = self.0.lock();
        let (roster, events) = routes.wiring.roster.read().enter(&next.committee);
        *next.roster.write() = roster;
        next.shred_validator.do_send(Enter(next.clone()));
        next.sync.do_send(Enter(next.clone()));
        next.snapshot_fetcher.do_send(Enter(next.clone()));
        next.proposer.do_send(Enter(next.clone()));
        next.executor.do_send(Enter(next.clone()));
        next.pruner.do_send(Enter(next.clone()));
        events.into_iter().for_each(|event| next.tell_replica(event));
        next.guardian.do_send(Enter(next.clone()));
        routes.wiring = next;
        for (key, (channel, bytes)) in routes.early.take() {
            routes.route(routes.wiring.committee.epoch(), key, channel, bytes, None);
        }
    }

    fn update_roster(&self, change: impl FnOnce(&mut Roster) -> Option<Event>) {
        let routes = self.0.lock();
        let event = change(&mut routes.wiring.roster.write());
        event.into_iter().for_each(|event| routes.wiring.tell_replica(event));
    }
}

impl Routes {
    /// Takes a packet of this epoch or an earlier one.
    fn route(&self, epoch: Epoch, key: Ed25519Key, channel: Channel, bytes: Bytes, permit: Option<Permit>) {
        let wiring = &self.wiring;
        let Some(from) = wiring.roster.read().number(&key) else { return };
        let is_current = epoch == wiring.committee.epoch();
        if let Some(eavesdropper) = wiring.eavesdropper.as_ref().filter(|_| is_current) {
            packet_in(channel, &bytes).into_iter().for_each(|packet| eavesdropper(from, packet));
        }
        let is_between_validators = wiring.committee.contains(from) && wiring.committee.contains(wiring.me);
        let received = Received { epoch, key, from, bytes, permit };
        match channel {
            Channel::Sync => wiring.sync.do_send(received),
            Channel::Votes if is_current => wiring.instance_manager.do_send(received),
            Channel::Shreds if is_current && is_between_validators => {
                wiring.shred_validator.do_send(received)
            }
            Channel::Votes if is_status(&received.bytes) => {
                wiring.sync.do_send(Serve {
                    epoch,
                    key,
                    request: SyncRequest::EpochEnd,
                    permit: received.permit,
                });
            }
            Channel::Votes | Channel::Shreds => wiring.metrics.count_drop("stale"),
        }
    }
}

impl Inbox for Router {
    fn connected(&self, peer: PeerKey) {
        self.update_roster(|roster| Some(roster.connect(Ed25519Key(peer))));
    }

    fn disconnected(&self, peer: PeerKey) {
        self.update_roster(|roster| roster.disconnect(Ed25519Key(peer)));
        self.0.lock().early.forget(&Ed25519Key(peer));
    }

    fn round_trip(&self, peer: PeerKey, shortest: Duration) {
        self.update_roster(|roster| roster.measure(Ed25519Key(peer), shortest));
    }

    fn frame(&self, Frame { from, channel, bytes, permit }: Frame) {
        let (routes, key) = (&mut *self.0.lock(), Ed25519Key(from));
        let (current, metrics) = (routes.wiring.committee.epoch(), &routes.wiring.metrics);
        match Packet::split(&bytes) {
            Some((RestoreMessage::EPOCH, bytes)) => {
                routes.wiring.route_restore(RestoreFrame { from: key, bytes, _permit: permit })
            }
            Some((epoch, packet)) if epoch <= current => {
                routes.route(epoch, key, channel, packet, Some(permit))
            }
            Some((epoch, packet)) => {
                let connections = routes.wiring.roster.read().connections();
                if epoch > current + 1 || !routes.early.hold(key, (channel, packet), bytes.len(), connections)
                {
                    metrics.count_drop("too_far_ahead");
                }
            }
            None => metrics.count_drop("malformed"),
        }
    }
}

fn is_status(bytes: &[u8]) -> bool {
    bytes.len() <= STATUS_BYTES && matches!(decode(bytes), Ok(sheaf_consensus::Message::Status { .. }))
}

fn packet_in(channel: Channel, bytes: &[u8]) -> Option<Packet> {
    match channel {
        Channel::Votes => decode(bytes).map(Packet::Consensus).ok(),
        Channel::Shreds => decode(bytes).map(Packet::Piece).ok(),
        Channel::Sync => decode(bytes).map(Packet::Sync).ok(),
    }
}
