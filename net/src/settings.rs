use crate::FrameLimits;

/// A node's Ed25519 public identity key.
pub type PeerKey = [u8; 32];

/// A listed peer: one that is dialled and always admitted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Peer {
    /// The logs call the peer by this name.
    pub name: String,
    /// The peer must prove that it holds this Ed25519 key.
    pub identity_key: PeerKey,
    /// The address is `host:port`, and is resolved at each dial.
    pub address: String,
}

/// Who this node is and whom it talks to. It holds a secret, so it is not `Debug`.
#[derive(Clone)]
pub struct Settings {
    /// The node proves itself with this Ed25519 secret key.
    pub identity_seed: [u8; 32],
    /// Peers with another genesis are refused.
    pub genesis_hash: [u8; 32],
    /// Peers with another version are refused.
    pub protocol_version: u16,
    /// The list holds until [`Network::set_peers`](crate::Network::set_peers) replaces it.
    pub peers: Vec<Peer>,
    /// The limits hold until [`Network::raise_limits`](crate::Network::raise_limits) raises them.
    pub limits: FrameLimits,
    /// At most this many unlisted nodes are admitted at once. One host may take a quarter of the places.
    pub max_guests: usize,
}
