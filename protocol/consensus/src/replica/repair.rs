//! Chooses whom to ask for each missing block, and when to try someone else.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Signers, Time, ValidatorIndex};

use super::{Action, Outbox, Presence};

/// The most blocks in one request. A peer answers in order, with as many as fit in one message.
pub const MAX_BLOCKS_PER_REPAIR: usize = 64;

pub(super) struct Repair {
    delta: Duration,
    wants: BTreeMap<BlockRef, Want>,
    /// One at a time for each peer.
    requests: BTreeMap<ValidatorIndex, Request>,
}

struct Want {
    not_before: Time,
    is_asked: bool,
    failed: Signers,
}

struct Request {
    blocks: Vec<BlockRef>,
    deadline: Time,
}

impl Repair {
    pub fn new(committee: &Committee) -> Self {
        Self { delta: committee.parameters().delta, wants: BTreeMap::new(), requests: BTreeMap::new() }
    }

    pub fn wanted(&self) -> usize {
        self.wants.len()
    }

    /// Replaces the set of missing blocks. One that may still be on its way gets a moment to arrive.
    pub fn set_missing(&mut self, missing: impl Iterator<Item = BlockRef>, presence: &Presence, now: Time) {
        let mut before = std::mem::take(&mut self.wants);
        for block in missing {
            let grace = if presence.may_be_sending(block) { self.delta / 4 } else { Duration::ZERO };
            let fresh = || Want { not_before: now + grace, is_asked: false, failed: Signers::default() };
            self.wants.entry(block).or_insert_with(|| before.remove(&block).unwrap_or_else(fresh));
        }
    }

    /// Ends a peer's request. It has failed for the blocks that it skipped, and for all if it sent none;
    /// those after the last that it sent may just not have fitted.
    pub fn finish(&mut self, peer: ValidatorIndex) {
        let Some(request) = self.requests.remove(&peer) else { return };
        let last_sent = request.blocks.iter().rfind(|block| !self.wants.contains_key(block));
        for block in &request.blocks {
            let Some(want) = self.wants.get_mut(block) else { continue };
            want.is_asked = false;
            if last_sent.is_none_or(|last| block < last) {
                want.failed.insert(peer);
            }
        }
    }

    /// Sends the requests that are due. Returns when to call again at the latest.
    pub fn poll(&mut self, presence: &Presence, now: Time, outbox: &mut Outbox) -> Option<Time> {
        let is_over = |(peer, request): &(&ValidatorIndex, &Request)| {
            request.deadline <= now || !presence.is_connected(**peer)
        };
        while let Some((&peer, _)) = self.requests.iter().find(is_over) {
            self.finish(peer);
        }
        for (peer, blocks) in self.assign(presence, now) {
            outbox.push(Action::Repair { peer, blocks: blocks.clone() });
            self.requests.insert(peer, Request { blocks, deadline: now + 4 * self.delta });
        }
        let waits = self.wants.values().map(|want| want.not_before).filter(|time| *time > now);
        waits.chain(self.requests.values().map(|request| request.deadline)).min()
    }

    fn assign(&mut self, presence: &Presence, now: Time) -> BTreeMap<ValidatorIndex, Vec<BlockRef>> {
        let mut batches: BTreeMap<ValidatorIndex, Vec<BlockRef>> = BTreeMap::new();
        for (block, want) in
            self.wants.iter_mut().filter(|(_, want)| !want.is_asked && want.not_before <= now)
        {
            // The proposer goes last: had it been willing and able, the block would probably be here.
            let mut untried = presence
                .connected_from(block.lane + 1)
                .filter(|peer| !want.failed.contains(*peer))
                .peekable();
            if untried.peek().is_none() {
                drop(untried);
                (want.failed, want.not_before) = (Signers::default(), now + self.delta);
                continue;
            }
            let has_room = |peer: &ValidatorIndex| {
                !self.requests.contains_key(peer)
                    && batches.get(peer).is_none_or(|batch| batch.len() < MAX_BLOCKS_PER_REPAIR)
            };
            if let Some(peer) = untried.find(has_room) {
                batches.entry(peer).or_default().push(*block);
                want.is_asked = true;
            }
        }
        batches
    }
}
