//! Between the transport's frames and the actors.

use std::sync::Arc;
use std::time::Duration;

use actix::Message;
use bytes::Bytes;
use sheaf_consensus::{Audience, Event, Packet};
use sheaf_net::{Channel, Frame, Inbox, Network, PeerId};
use sheaf_types::{ValidatorIndex, decode};

use crate::wiring::Wiring;

/// Where a node's packets go. Sending never blocks, and may drop.
pub trait Outbound: Send + Sync {
    fn send(&self, to: Audience, packet: Packet);
}

/// Puts something between a node and the transport, as a test bed does to make a node misbehave.
pub type Tap = Box<dyn FnOnce(Arc<dyn Outbound>) -> Arc<dyn Outbound>>;

/// Shows a test bed each packet that arrives, with its sender. It runs on the network's thread, so it must
/// not block.
pub type Observer = Box<dyn Fn(ValidatorIndex, Packet) + Send + Sync>;

impl Outbound for Network {
    fn send(&self, to: Audience, packet: Packet) {
        let channel = match packet {
            Packet::Consensus(_) => Channel::Votes,
            Packet::Piece(_) => Channel::Shreds,
            Packet::Sync(_) => Channel::Sync,
        };
        let bytes = Bytes::from(packet.encode());
        match to {
            Audience::AllPeers => self.broadcast(channel, bytes),
            Audience::Peer(peer) => Network::send(self, peer.0, channel, bytes),
            Audience::Peers(peers) => {
                peers.iter().for_each(|peer| Network::send(self, peer.0, channel, bytes.clone()))
            }
        }
    }
}

/// A frame, to be decoded on the thread of the actor that needs it.
pub(crate) struct Received(pub Frame);

impl Message for Received {
    type Result = ();
}

pub(crate) struct Router {
    pub wiring: Arc<Wiring>,
    pub observer: Option<Observer>,
}

impl Inbox for Router {
    fn connected(&self, peer: PeerId) {
        self.wiring.tell_replica(Event::Connected(ValidatorIndex(peer)));
    }

    fn disconnected(&self, peer: PeerId) {
        self.wiring.tell_replica(Event::Disconnected(ValidatorIndex(peer)));
    }

    fn round_trip(&self, peer: PeerId, shortest: Duration) {
        self.wiring.tell_replica(Event::RoundTrip { peer: ValidatorIndex(peer), shortest });
    }

    fn frame(&self, frame: Frame) {
        if let Some(observer) = &self.observer
            && let Some(packet) = packet_in(&frame)
        {
            observer(ValidatorIndex(frame.from), packet);
        }
        match frame.channel {
            Channel::Votes => self.wiring.instance_manager.do_send(Received(frame)),
            Channel::Shreds => self.wiring.shred_validator.do_send(Received(frame)),
            Channel::Sync => self.wiring.sync.do_send(Received(frame)),
        }
    }
}

fn packet_in(frame: &Frame) -> Option<Packet> {
    match frame.channel {
        Channel::Votes => decode(&frame.bytes).map(Packet::Consensus).ok(),
        Channel::Shreds => decode(&frame.bytes).map(Packet::Piece).ok(),
        Channel::Sync => decode(&frame.bytes).map(Packet::Sync).ok(),
    }
}
