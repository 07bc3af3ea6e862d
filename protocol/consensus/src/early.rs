//! Packets of the next epoch, from peers that have entered it a moment sooner.

use std::collections::BTreeMap;

use sheaf_types::Ed25519Key;

const MAX_BYTES: usize = 64 << 20;
/// Charged for each packet on top of its size.
const BOOKKEEPING_BYTES: usize = 256;

/// Holds them until this node enters that epoch too. What does not fit is repeated or repaired later.
pub struct EarlyPackets<T> {
    by_peer: BTreeMap<Ed25519Key, (usize, Vec<T>)>,
}

impl<T> Default for EarlyPackets<T> {
    fn default() -> Self {
        Self { by_peer: BTreeMap::new() }
    }
}

impl<T> EarlyPackets<T> {
    /// Each of the `connections` has an equal share of the room. Says whether the packet was kept.
    pub fn hold(&mut self, from: Ed25519Key, packet: T, bytes: usize, connections: usize) -> bool {
        let (held, packets) = self.by_peer.entry(from).or_default();
        let has_room = *held + bytes + BOOKKEEPING_BYTES <= MAX_BYTES / connections.max(1);
        if has_room {
            *held += bytes + BOOKKEEPING_BYTES;
            packets.push(packet);
        }
        has_room
    }

    pub fn forget(&mut self, peer: &Ed25519Key) {
        self.by_peer.remove(peer);
    }

    /// Each peer's packets, in the order in which they came.
    pub fn take(&mut self) -> impl Iterator<Item = (Ed25519Key, T)> + use<T> {
        let by_peer = std::mem::take(&mut self.by_peer).into_iter();
        by_peer.flat_map(|(peer, (_, packets))| packets.into_iter().map(move |packet| (peer, packet)))
    }
}
