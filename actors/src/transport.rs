//! Performs the machines' network commands on the QUIC transport.

mod seeds;

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use sheaf_consensus::{Audience, Packet, PacketLimits};
use sheaf_net::{Channel, FrameLimits, Network, Peer};
use sheaf_node_core::{EpochContext, NetworkCommand};
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Committee, Ed25519Key, Epoch, Opening};

use self::seeds::Seeds;
use crate::tap::{Outbound, Tapping};

pub fn frame_limits(committee: &Committee) -> FrameLimits {
    let limits = PacketLimits::new(committee);
    FrameLimits { votes: limits.consensus, shreds: limits.piece, sync: limits.sync }
}

pub(crate) struct Transport {
    pub network: Network,
    /// These are dialled besides the validators.
    seeds: Mutex<Seeds>,
    pub tapping: Option<Tapping>,
}

impl Transport {
    /// Reads the past epochs in `store`, in any of which a seed may have changed its key.
    pub fn new(
        network: Network,
        seeds: Vec<Peer>,
        tapping: Option<Tapping>,
        store: &Store,
    ) -> Result<Self, StoreError> {
        let past_epochs = if seeds.is_empty() { 0 } else { store.current_opening()?.state.epoch.0 };
        let mut seeds = Seeds::new(seeds);
        for epoch in (0..past_epochs).map(Epoch) {
            store.opening(epoch)?.iter().for_each(|opening| seeds.follow(&identities(opening)));
        }
        Ok(Self { network, seeds: Mutex::new(seeds), tapping })
    }

    pub fn perform(&self, command: NetworkCommand) -> anyhow::Result<()> {
        match command {
            NetworkCommand::Send { context, to, packet } => {
                match self.tapping.as_ref().and_then(|tapping| tapping.outbound(context.epoch())) {
                    Some(outbound) => outbound.send(to, packet),
                    None => send(&self.network, &context, to, &packet),
                }
            }
            NetworkCommand::Answer { to, epoch, message } => {
                let frame = Bytes::from(Packet::Sync(message).encode(epoch));
                // An earlier epoch may have allowed larger blocks.
                self.network.raise_limits(FrameLimits { votes: 1, shreds: 1, sync: frame.len() });
                self.network.send(to.0, Channel::Sync, frame);
            }
            NetworkCommand::Restore { to, message } => {
                self.network.send(to.0, Channel::Sync, message.encode().into())
            }
            NetworkCommand::Join { context, identity } => {
                identity.map(|secret| self.network.set_identity(secret)).transpose()?;
                self.network.raise_limits(frame_limits(&context.committee));
                self.seeds.lock().follow(&identities(context.committee.opening()));
                self.dial(std::slice::from_ref(&context.committee));
                if let Some(tapping) = &self.tapping {
                    tapping.enter(context.clone(), Arc::new(Direct(self.network.clone(), context)));
                }
            }
            NetworkCommand::Dial(committees) => self.dial(&committees),
        }
        Ok(())
    }

    pub fn on_frame(&self, from: Ed25519Key, channel: sheaf_node_core::Channel, frame: &Bytes) {
        self.tapping.iter().for_each(|tapping| tapping.overhear(from, channel, frame));
    }

    fn dial(&self, committees: &[Committee]) {
        let validators = committees.iter().flat_map(Committee::members).map(|member| Peer {
            name: member.name.clone(),
            identity_key: member.identity_key.0,
            address: member.address.clone(),
        });
        // A node that looks ahead to a snapshot may yet replay the epochs between, so only a copy follows it there.
        let mut seeds = self.seeds.lock().clone();
        committees.first().iter().for_each(|newest| seeds.follow(&identities(newest.opening())));
        self.network.set_peers(validators.chain(seeds.into_peers()).collect());
    }
}

fn identities(opening: &Opening) -> Vec<(&str, [u8; 32])> {
    opening.state.charter.registered().map(|each| (each.name.as_str(), each.identity_key.0)).collect()
}

fn send(network: &Network, context: &EpochContext, to: Audience, packet: &Packet) {
    let channel = match packet {
        Packet::Consensus(_) => Channel::Votes,
        Packet::Piece(_) => Channel::Shreds,
        Packet::Sync(_) => Channel::Sync,
    };
    let frame = Bytes::from(packet.encode(context.epoch()));
    context.recipients(to).into_iter().for_each(|key| network.send(key.0, channel, frame.clone()));
}

/// One epoch's way to the transport, which a tap is given to send on.
struct Direct(Network, Arc<EpochContext>);

impl Outbound for Direct {
    fn send(&self, to: Audience, packet: Packet) {
        send(&self.0, &self.1, to, &packet);
    }
}
