//! Learns how far the network has got, by verifying the checkpoints that ended its epochs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use sheaf_types::{CertifiedCheckpoint, Committee, Ed25519Key, Epoch, Scheme, Time};

use super::{Anchor, RestoreAction, RestoreMessage};

const PEERS_AT_ONCE: usize = 3;
const TIMEOUT: Duration = Duration::from_secs(3);
/// Between rounds, once the last has brought nothing new.
const REST: Duration = Duration::from_secs(1);

pub(super) struct Survey {
    /// Of the newest epoch that is verified.
    pub tip: Committee,
    pub anchor: Anchor,
    /// Whether a peer has had nothing to add since the last long page.
    pub is_level: bool,
    /// The first epoch that each peer says it has kept.
    pub retention: BTreeMap<Ed25519Key, Epoch>,
    has_kept: bool,
    asked: BTreeSet<Ed25519Key>,
    last_asked: Option<Ed25519Key>,
    next_round: Time,
}

impl Survey {
    pub fn new(tip: Committee, anchor: Anchor) -> Self {
        Self {
            tip,
            anchor,
            is_level: false,
            retention: BTreeMap::new(),
            has_kept: false,
            asked: BTreeSet::new(),
            last_asked: None,
            next_round: Time::default(),
        }
    }

    /// Peers take turns, so those that say nothing cost a round each at most.
    pub fn poll(&mut self, peers: &[Ed25519Key], now: Time, actions: &mut Vec<RestoreAction>) {
        self.retention.retain(|peer, _| peers.contains(peer));
        if now < self.next_round || peers.is_empty() {
            return;
        }
        self.asked.clear();
        let first = peers.partition_point(|peer| Some(*peer) <= self.last_asked);
        for peer in peers.iter().cycle().skip(first).take(PEERS_AT_ONCE.min(peers.len())) {
            self.last_asked = Some(*peer);
            self.ask(*peer, now, actions);
        }
    }

    pub fn on_ends(
        &mut self,
        from: Ed25519Key,
        (ends, first_epoch): (Vec<Arc<CertifiedCheckpoint>>, Epoch),
        (scheme, now): (&dyn Scheme, Time),
        actions: &mut Vec<RestoreAction>,
    ) {
        if !self.asked.remove(&from) {
            return;
        }
        self.retention.insert(from, first_epoch);
        let (known, is_empty, mut verified) = (self.tip.epoch(), ends.is_empty(), Vec::new());
        for end in ends.into_iter().skip_while(|end| end.checkpoint.epoch < known) {
            let Ok(next) = self.tip.next(&end, scheme) else { break };
            if let Err(halt) = self.anchor.observe(next.opening()) {
                return actions.push(RestoreAction::Halt(halt));
            }
            self.tip = next;
            verified.push(end);
        }
        if verified.is_empty() {
            self.is_level |= is_empty;
            if self.asked.is_empty() {
                self.next_round = now + REST;
            }
        } else {
            self.is_level = false;
            actions.push(RestoreAction::KeepEnds { ends: verified, is_first: !self.has_kept });
            self.has_kept = true;
            self.ask(from, now, actions);
        }
    }

    fn ask(&mut self, peer: Ed25519Key, now: Time, actions: &mut Vec<RestoreAction>) {
        self.asked.insert(peer);
        self.next_round = now + TIMEOUT;
        actions.push(RestoreAction::Send { to: peer, message: RestoreMessage::GetEnds(self.tip.epoch()) });
    }
}
