use crate::FrameLimits;

/// A node's Ed25519 public identity key.
pub type PeerKey = [u8; 32];

/// A listed peer: one that is dialled and always admitted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// What the logs call it.
    pub name: String,
    /// The Ed25519 public key that it must prove it holds.
    pub identity_key: PeerKey,
    /// `host:port`, resolved at each dial.
    pub address: String,
}

/// Who this node is and whom it talks to. Not `Debug`, as it holds a secret.
#[derive(Clone)]
pub struct Settings {
    /// This node's Ed25519 secret key.
    pub identity_seed: [u8; 32],
    /// Peers with another genesis are refused.
    pub genesis_hash: [u8; 32],
    /// Peers with another version are refused.
    pub protocol_version: u16,
    /// The first list; see [`Network::set_peers`](crate::Network::set_peers).
    pub peers: Vec<Peer>,
    /// The first limits; see [`Network::raise_limits`](crate::Network::raise_limits).
    pub limits: FrameLimits,
    /// How many unlisted nodes are admitted at once. One host may take a quarter of the places.
    pub max_guests: usize,
}
