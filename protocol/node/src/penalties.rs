//! Remembers which peers have sent something invalid, and for how long each is distrusted.
//!
//! See "Costly peers" in docs/protocol.md.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{Committee, Ed25519Key, Time};

const FIRST_PENALTY: Duration = Duration::from_secs(2);
/// A validator that its operator has mended is heard again within this time, with no restart of its peers.
const LONGEST_PENALTY: Duration = Duration::from_secs(600);
/// An offence this long after the last penalty ended counts as a first one.
const PROBATION: Duration = Duration::from_secs(3600);
/// Guests can make keys without end, so only this many are remembered beside the validators.
const MAX_GUESTS: usize = 1024;

/// Peers are known by their identity keys, so a penalty outlasts connections and epochs.
pub(crate) struct Penalties {
    by_peer: BTreeMap<Ed25519Key, Penalty>,
    pub longest: Duration,
}

struct Penalty {
    length: Duration,
    ends: Time,
}

impl Default for Penalties {
    fn default() -> Self {
        Self { by_peer: BTreeMap::new(), longest: LONGEST_PENALTY }
    }
}

impl Penalties {
    pub fn is_distrusted(&self, peer: &Ed25519Key, now: Time) -> bool {
        self.by_peer.get(peer).is_some_and(|penalty| now < penalty.ends)
    }

    /// Starts a penalty and returns its length, unless one is running: what comes to light then was sent before it.
    pub fn impose(&mut self, peer: Ed25519Key, committee: &Committee, now: Time) -> Option<Duration> {
        if self.is_distrusted(&peer, now) {
            return None;
        }
        let last = self.by_peer.remove(&peer).filter(|last| now < last.ends + PROBATION);
        let length = last.map_or(FIRST_PENALTY, |last| 2 * last.length).min(self.longest);
        if self.by_peer.len() >= committee.size() + MAX_GUESTS {
            self.forget_a_guest(committee);
        }
        self.by_peer.insert(peer, Penalty { length, ends: now + length });
        Some(length)
    }

    fn forget_a_guest(&mut self, committee: &Committee) {
        let mut validators: Vec<_> = committee.members().iter().map(|member| member.identity_key).collect();
        validators.sort_unstable();
        let guests = self.by_peer.iter().filter(|(key, _)| validators.binary_search(key).is_err());
        if let Some((&oldest, _)) = guests.min_by_key(|(_, penalty)| penalty.ends) {
            self.by_peer.remove(&oldest);
        }
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::Network;
    use sheaf_types::Digest;

    use super::*;

    #[test]
    fn a_penalty_doubles_up_to_its_limit_and_is_forgotten_after_the_probation() {
        let (committee, peer) = (Network::fast().committee, Ed25519Key([1; 32]));
        let (mut penalties, mut now) = (Penalties::default(), Time::default());
        for seconds in [2, 4, 8, 16, 32, 64, 128, 256, 512, 600, 600] {
            assert_eq!(penalties.impose(peer, &committee, now), Some(Duration::from_secs(seconds)));
            assert_eq!(penalties.impose(peer, &committee, now), None);
            now = now + Duration::from_secs(seconds);
        }
        assert_eq!(penalties.impose(peer, &committee, now + PROBATION), Some(FIRST_PENALTY));
    }

    #[test]
    fn guests_with_new_keys_neither_fill_the_memory_nor_clear_a_validator() {
        let (committee, mut penalties) = (Network::fast().committee, Penalties::default());
        let (validator, later) = (committee.members()[1].identity_key, Time(Duration::from_secs(1)));
        penalties.impose(validator, &committee, Time::default());
        for guest in 0..2 * MAX_GUESTS {
            penalties.impose(Ed25519Key(Digest::of("guest", &guest).0), &committee, later);
        }
        assert_eq!(penalties.by_peer.len(), committee.size() + MAX_GUESTS);
        assert!(penalties.is_distrusted(&validator, later));
    }
}
