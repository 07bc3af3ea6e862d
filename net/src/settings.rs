use std::collections::HashSet;

use crate::{Channel, NetError};

/// A validator's number. It never goes on the wire, where peers know each other by key.
pub type PeerId = u16;

/// Keeps a frame's length within its four-byte prefix, with room to spare.
const MAX_FRAME_LIMIT: usize = 1 << 30;

/// Another validator.
#[derive(Clone, Debug)]
pub struct Peer {
    /// What the caller knows it by.
    pub id: PeerId,
    /// What the logs call it.
    pub name: String,
    /// The Ed25519 public key that it must prove it holds.
    pub identity_key: [u8; 32],
    /// `host:port`, resolved at each dial.
    pub address: String,
}

/// The largest frame of each channel, in bytes. The queues' capacities are multiples of these.
#[derive(Clone, Copy, Debug)]
pub struct FrameLimits {
    /// For [`Channel::Votes`].
    pub votes: usize,
    /// For [`Channel::Shreds`].
    pub shreds: usize,
    /// For [`Channel::Sync`].
    pub sync: usize,
}

impl FrameLimits {
    pub(crate) fn of(&self, channel: Channel) -> usize {
        match channel {
            Channel::Votes => self.votes,
            Channel::Shreds => self.shreds,
            Channel::Sync => self.sync,
        }
    }
}

/// Who this node is and whom it talks to. Not `Debug`, as it holds a secret.
#[derive(Clone)]
pub struct Settings {
    /// This node's number.
    pub me: PeerId,
    /// This node's Ed25519 secret key.
    pub identity_seed: [u8; 32],
    /// Peers with another genesis are refused.
    pub genesis_hash: [u8; 32],
    /// Peers with another version are refused.
    pub protocol_version: u16,
    /// Every validator but this one.
    pub peers: Vec<Peer>,
    /// The same on every node: a peer that exceeds them is disconnected.
    pub limits: FrameLimits,
}

impl Settings {
    pub(crate) fn validate(&self, own_key: [u8; 32]) -> Result<(), NetError> {
        let mut ids = HashSet::from([self.me]);
        let mut keys = HashSet::from([own_key]);
        for peer in &self.peers {
            if !ids.insert(peer.id) || !keys.insert(peer.identity_key) {
                let problem = format!("{} shares its id or identity key with another node", peer.name);
                return Err(NetError::Settings(problem));
            }
        }
        for channel in Channel::ALL {
            if !(1..=MAX_FRAME_LIMIT).contains(&self.limits.of(channel)) {
                let problem = format!("the {} frame limit must be from 1 byte to 1 GiB", channel.name());
                return Err(NetError::Settings(problem));
            }
        }
        Ok(())
    }
}
