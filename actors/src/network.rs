//! From one epoch's packets to the transport's frames.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use sheaf_consensus::{Audience, Packet, Roster};
use sheaf_net::{Channel, Network};
use sheaf_types::{Committee, ValidatorIndex};

/// Where a node's packets go. Sending never blocks, and may drop.
pub trait Outbound: Send + Sync {
    fn send(&self, to: Audience, packet: Packet);
}

/// Puts something between a node and the transport, as a test bed does to make a node misbehave. It is called
/// for each epoch, with the node's number in it.
pub type Tap = Box<
    dyn FnMut(&Committee, ValidatorIndex, Arc<dyn Outbound>) -> (Arc<dyn Outbound>, Option<Eavesdropper>)
        + Send,
>;

/// Shows a test bed each packet that arrives, with its sender. It runs on the network's thread, so it must
/// not block.
pub type Eavesdropper = Box<dyn Fn(ValidatorIndex, Packet) + Send + Sync>;

pub(crate) struct Transport {
    pub network: Network,
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub roster: Arc<RwLock<Roster>>,
}

impl Outbound for Transport {
    fn send(&self, to: Audience, packet: Packet) {
        let channel = match packet {
            Packet::Consensus(_) => Channel::Votes,
            Packet::Piece(_) => Channel::Shreds,
            Packet::Sync(_) => Channel::Sync,
        };
        let (bytes, roster) = (Bytes::from(packet.encode(self.committee.epoch())), self.roster.read());
        for key in to.members(self.me, &self.committee).into_iter().filter_map(|peer| roster.key(peer)) {
            self.network.send(key.0, channel, bytes.clone());
        }
    }
}
