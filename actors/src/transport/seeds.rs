//! The peers in `p2p.peers`, under the keys that they have now.
//!
//! An entry keeps the key that was written into it, and a validator may rotate that key. The address alone cannot
//! show that the entry is out of date: a node that is catching up sees an old key at the address, and its entry
//! has the new one. So an entry follows the validator that an epoch lists under its key.

use sheaf_net::Peer;

#[derive(Clone)]
pub(super) struct Seeds(Vec<Seed>);

#[derive(Clone)]
struct Seed {
    peer: Peer,
    /// The name under which the last epoch listed this peer, if it did.
    validator: Option<String>,
}

impl Seeds {
    pub fn new(peers: Vec<Peer>) -> Self {
        Self(peers.into_iter().map(|peer| Seed { peer, validator: None }).collect())
    }

    /// Takes in the name and identity key of each validator that an epoch registers. Epochs must come in order.
    pub fn follow(&mut self, registered: &[(&str, [u8; 32])]) {
        for Seed { peer, validator } in &mut self.0 {
            let by_name = registered.iter().find(|(name, _)| Some(*name) == validator.as_deref());
            let listed = by_name.or_else(|| registered.iter().find(|(_, key)| *key == peer.identity_key));
            *validator = listed.map(|(name, _)| (*name).to_owned());
            peer.identity_key = listed.map_or(peer.identity_key, |(_, key)| *key);
        }
    }

    pub fn into_peers(self) -> impl Iterator<Item = Peer> {
        self.0.into_iter().map(|seed| seed.peer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the key of a seed that was written with `key`, after epochs that each list one validator.
    fn key_after(key: u8, epochs: &[(&str, u8)]) -> u8 {
        let peer = Peer { name: "seed".into(), identity_key: [key; 32], address: "seed:7000".into() };
        let mut seeds = Seeds::new(vec![peer]);
        epochs.iter().for_each(|(name, key)| seeds.follow(&[(name, [*key; 32])]));
        seeds.into_peers().next().unwrap().identity_key[0]
    }

    #[test]
    fn a_seed_follows_its_validator_forwards_and_never_back() {
        assert_eq!(key_after(1, &[("alice", 1), ("alice", 2), ("alice", 3)]), 3);
        assert_eq!(key_after(2, &[("alice", 1)]), 2, "a node that is catching up needs the newer key");
        assert_eq!(key_after(9, &[("alice", 1), ("alice", 2)]), 9, "it is no validator");
        assert_eq!(key_after(1, &[("alice", 1), ("alice", 2), ("bob", 5)]), 2, "it rotated, and was removed");
        assert_eq!(key_after(1, &[("alice", 1), ("bob", 5), ("alice", 6)]), 1, "another took its name later");
    }
}
