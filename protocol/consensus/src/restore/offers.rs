//! Which snapshot of an epoch to fetch, when peers offer different ones.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sheaf_types::{Committee, Ed25519Key, Epoch, Stake, Time};

use super::{Manifest, Offer, RestoreAction, RestoreMessage};

const ASK_INTERVAL: Duration = Duration::from_millis(500);
/// For how long it holds out for an offer that an honest validator must be behind.
const PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Offers {
    pub epoch: Epoch,
    by_peer: BTreeMap<Ed25519Key, Offer>,
    since: Time,
    next_round: Time,
}

impl Offers {
    pub fn new(epoch: Epoch, now: Time) -> Self {
        Self { epoch, by_peer: BTreeMap::new(), since: now, next_round: now }
    }

    pub fn poll(&mut self, peers: &[Ed25519Key], now: Time, actions: &mut Vec<RestoreAction>) {
        self.by_peer.retain(|peer, _| peers.contains(peer));
        if now >= self.next_round {
            self.next_round = now + ASK_INTERVAL;
            let undecided =
                peers.iter().filter(|peer| !matches!(self.by_peer.get(peer), Some(Offer::Ready(_))));
            let message = RestoreMessage::GetManifest(self.epoch);
            actions.extend(undecided.map(|peer| RestoreAction::Send { to: *peer, message: message.clone() }));
        }
    }

    pub fn on_offer(&mut self, from: Ed25519Key, offer: Offer) {
        let is_sound = match &offer {
            Offer::Ready(manifest) => manifest.epoch == self.epoch && !manifest.chunks.is_empty(),
            Offer::Preparing(epoch) | Offer::Absent(epoch) => *epoch == self.epoch,
        };
        if is_sound {
            self.by_peer.insert(from, offer);
        }
    }

    pub fn withdraw(&mut self, peer: &Ed25519Key) {
        self.by_peer.remove(peer);
    }

    /// Those that offer `manifest`.
    pub fn sources<'a>(&'a self, manifest: &'a Manifest) -> impl Iterator<Item = Ed25519Key> + 'a {
        let offers = move |offer: &Offer| matches!(offer, Offer::Ready(offered) if **offered == *manifest);
        self.by_peer.iter().filter(move |(_, offer)| offers(offer)).map(|(peer, _)| *peer)
    }

    /// The stake in the newest epoch of those that offer `manifest`.
    pub fn backing(&self, manifest: &Manifest, tip: &Committee) -> Stake {
        let stake =
            |key| tip.members().iter().find(|member| member.identity_key == key).map(|member| member.stake);
        self.sources(manifest).filter_map(stake).sum()
    }

    /// The offer with the most stake behind it, and of those the smallest, as a false one wastes its size.
    pub fn best(&self, peers: usize, tip: &Committee, now: Time) -> Option<&Arc<Manifest>> {
        let ready = self.by_peer.values().filter_map(|offer| match offer {
            Offer::Ready(manifest) => Some(manifest),
            Offer::Preparing(_) | Offer::Absent(_) => None,
        });
        let best =
            ready.max_by_key(|manifest| (self.backing(manifest, tip), Reverse(manifest.chunks.len())))?;
        let is_settled =
            self.backing(best, tip) >= tip.witness() || self.answered() == peers || self.is_overdue(now);
        is_settled.then_some(best)
    }

    /// Whether to try a later epoch: nobody has this one, or has had it ready in good time.
    pub fn is_hopeless(&self, peers: usize, now: Time) -> bool {
        let all_absent =
            !self.by_peer.is_empty() && self.by_peer.values().all(|offer| matches!(offer, Offer::Absent(_)));
        let none_ready = !self.by_peer.values().any(|offer| matches!(offer, Offer::Ready(_)));
        (all_absent && (self.answered() == peers || self.is_overdue(now)))
            || (none_ready && self.is_stale(now))
    }

    pub fn is_stale(&self, now: Time) -> bool {
        now >= self.since + 24 * PATIENCE
    }

    fn answered(&self) -> usize {
        self.by_peer.values().filter(|offer| !matches!(offer, Offer::Preparing(_))).count()
    }

    fn is_overdue(&self, now: Time) -> bool {
        now >= self.since + PATIENCE
    }
}
