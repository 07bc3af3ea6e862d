//! What a node answers from its disk, in whatever epoch the asker is, and how fast.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use sheaf_shred::Block;
use sheaf_types::{BlockRef, Certificate, CertifiedCheckpoint, Ed25519Key, Epoch, Slot, Time, encoded_size};

use crate::wire::{BLOCK_ANSWER_BYTES, DECISION_ANSWER_BYTES};
use crate::{BlockRequest, DECISIONS_PER_FETCH, MAX_BLOCKS_PER_REPAIR, SyncMessage};

/// Charged for every answer on top of its size, for the look-ups behind even an empty one.
const BYTES_PER_ANSWER: u64 = 16 << 10;
/// How much unused allowance a peer may save up.
const BURST: Duration = Duration::from_millis(250);

/// What a node has stored for its peers.
pub trait Archive {
    type Error;

    fn decision(&self, epoch: Epoch, slot: Slot) -> Result<Option<Arc<Certificate>>, Self::Error>;

    fn raw_block(&self, epoch: Epoch, block: &BlockRef) -> Result<Option<Block>, Self::Error>;

    /// The checkpoint that ended `epoch`.
    fn epoch_end(&self, epoch: Epoch) -> Result<Option<Arc<CertifiedCheckpoint>>, Self::Error>;
}

#[derive(Debug)]
pub enum SyncRequest {
    DecisionsAfter(Slot),
    Blocks(Vec<BlockRequest>),
    /// What a [`crate::Message::Status`] for an epoch that is over amounts to.
    EpochEnd,
}

impl SyncRequest {
    pub fn answer<A: Archive>(&self, epoch: Epoch, archive: &A) -> Result<Option<SyncMessage>, A::Error> {
        Ok(match self {
            Self::DecisionsAfter(after) => {
                let slots = after.until(*after + DECISIONS_PER_FETCH as u64);
                let stored = slots.map_while(|slot| archive.decision(epoch, slot).transpose());
                Some(SyncMessage::Decisions(fill_answer(stored, DECISION_ANSWER_BYTES)?))
            }
            Self::Blocks(wanted) => {
                let chains =
                    wanted.iter().take(MAX_BLOCKS_PER_REPAIR).flat_map(|wish| chain(*wish, epoch, archive));
                let stored = chains.take(MAX_BLOCKS_PER_REPAIR);
                Some(SyncMessage::Blocks(fill_answer(stored, BLOCK_ANSWER_BYTES)?))
            }
            Self::EpochEnd => archive.epoch_end(epoch)?.map(SyncMessage::Checkpoint),
        })
    }
}

/// Newest first, for as long as the archive has them.
fn chain<A: Archive>(
    wish: BlockRequest,
    epoch: Epoch,
    archive: &A,
) -> impl Iterator<Item = Result<Block, A::Error>> {
    let mut next = Some(wish);
    std::iter::from_fn(move || {
        let wish = next.take()?;
        let found = archive.raw_block(epoch, &wish.block).transpose()?;
        next = found.as_ref().ok().and_then(|block| wish.after(block.parent()?));
        Some(found)
    })
}

/// Takes items until the answer is full.
pub(crate) fn fill_answer<T: Serialize, E>(
    items: impl Iterator<Item = Result<T, E>>,
    enough_bytes: usize,
) -> Result<Vec<T>, E> {
    let (mut answer, mut bytes) = (Vec::new(), 0);
    for item in items {
        let item = item?;
        bytes += encoded_size(&item);
        answer.push(item);
        if bytes >= enough_bytes {
            break;
        }
    }
    Ok(answer)
}

/// A token bucket for each peer, so that none can keep the disk and the uplink from the others.
pub struct ServingLimit {
    bytes_per_second: u64,
    /// When each peer in debt will have paid for all that it has been sent.
    paid_up: BTreeMap<Ed25519Key, Time>,
}

impl ServingLimit {
    pub fn new(bytes_per_second: u64) -> Self {
        Self { bytes_per_second: bytes_per_second.max(1), paid_up: BTreeMap::new() }
    }

    /// How long a request from `peer` must wait.
    pub fn delay(&self, peer: &Ed25519Key, now: Time) -> Duration {
        self.paid_up.get(peer).map_or(Duration::ZERO, |paid_up| *paid_up - (now + BURST))
    }

    pub fn charge(&mut self, peer: Ed25519Key, answer_bytes: usize, now: Time) {
        let cost = Duration::from_micros(
            (answer_bytes as u64 + BYTES_PER_ANSWER) * 1_000_000 / self.bytes_per_second,
        );
        self.paid_up.retain(|_, paid_up| *paid_up > now);
        let paid_up = self.paid_up.entry(peer).or_insert(now);
        *paid_up = *paid_up + cost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_greedy_peer_gets_its_rate_and_delays_nobody_else() {
        let mut limit = ServingLimit::new(10 << 20);
        let (greedy, other) = (Ed25519Key([1; 32]), Ed25519Key([2; 32]));
        let (mut now, mut sent) = (Time(Duration::from_secs(3600)), 0);
        while now < Time(Duration::from_secs(3610)) {
            limit.charge(greedy, 1 << 20, now);
            (now, sent) = (now + limit.delay(&greedy, now), sent + 1);
            assert_eq!(limit.delay(&other, now), Duration::ZERO);
        }
        assert!((98..=103).contains(&sent), "{sent} MiB in ten seconds");
    }
}
