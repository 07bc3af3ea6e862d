//! Fetches one snapshot's chunks from all the peers that offer it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use sheaf_types::{Ed25519Key, Time};

use super::{Manifest, RestoreAction, RestoreMessage};

const CHUNKS_AT_ONCE: usize = 2;
/// A chunk that comes later still counts.
const TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Download {
    pub manifest: Arc<Manifest>,
    pub missing: BTreeSet<u32>,
    /// Nothing is asked for until it is known what an earlier try has left.
    is_stock_taken: bool,
    /// What each peer has been asked for, and when.
    asked: BTreeMap<(Ed25519Key, u32), Time>,
    /// When it began, or a chunk last came.
    advanced_at: Time,
}

impl Download {
    pub fn new(manifest: Arc<Manifest>, now: Time) -> Self {
        let missing = (0..manifest.chunks.len() as u32).collect();
        Self { manifest, missing, is_stock_taken: false, asked: BTreeMap::new(), advanced_at: now }
    }

    pub fn on_found(&mut self, chunks: &[u32], now: Time) {
        chunks.iter().for_each(|index| _ = self.missing.remove(index));
        // Hashing them may have taken minutes, which is no fault of the peers.
        (self.is_stock_taken, self.advanced_at) = (true, now);
    }

    /// Keeps every source busy. Near the end they are asked for each other's chunks, so none can hold it up.
    pub fn request(
        &mut self,
        sources: impl Iterator<Item = Ed25519Key>,
        now: Time,
        actions: &mut Vec<RestoreAction>,
    ) {
        self.asked.retain(|_, sent| now < *sent + TIMEOUT);
        for peer in sources.filter(|_| self.is_stock_taken) {
            while self.asked.keys().filter(|(asked, _)| *asked == peer).count() < CHUNKS_AT_ONCE {
                let candidates =
                    self.missing.iter().filter(|index| !self.asked.contains_key(&(peer, **index)));
                let rivals = |index: &&u32| self.asked.keys().filter(|(_, asked)| asked == *index).count();
                let Some(&index) = candidates.take(self.asked.len() + 1).min_by_key(rivals) else { break };
                self.asked.insert((peer, index), now);
                let message = RestoreMessage::GetChunk { epoch: self.manifest.epoch, index };
                actions.push(RestoreAction::Send { to: peer, message });
            }
        }
    }

    /// Whether a chunk is to be kept, or `None` if it is false. One that was not asked for may be an answer
    /// for an earlier snapshot, and is not held against its sender.
    pub fn on_chunk(&mut self, from: Ed25519Key, index: u32, bytes: &[u8], now: Time) -> Option<bool> {
        let was_asked = self.asked.remove(&(from, index)).is_some();
        if !self.missing.contains(&index) {
            return Some(false);
        }
        if !self.manifest.admits(index, bytes) {
            return (!was_asked).then_some(false);
        }
        self.advanced_at = now;
        Some(self.missing.remove(&index))
    }

    pub fn has_stalled(&self, now: Time) -> bool {
        now >= self.advanced_at + 3 * TIMEOUT
    }
}
