//! Chooses whom to ask for each missing block, and when to try someone else.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use sheaf_types::{BlockRef, Committee, Signers, Time, ValidatorIndex};

use super::{Action, Outbox, Presence};

/// The most blocks in one request. A peer answers in order, with as many as fit in one message.
pub const MAX_BLOCKS_PER_REPAIR: usize = 64;

pub(super) struct Repair {
    delta: Duration,
    wants: BTreeMap<BlockRef, Want>,
    /// What `wants` was made from. Most events leave it as it is.
    missing: Vec<(BlockRef, Need)>,
    /// One at a time for each peer.
    requests: BTreeMap<ValidatorIndex, Request>,
    /// Peers that were slow over their last request. A chain's ancestors are learnt one at a time, so a
    /// faulty peer that was asked first for each would hold delivery up for a timeout apiece.
    sluggish: BTreeSet<ValidatorIndex>,
    /// For each lane, the peer that last supplied a block, and so probably has its ancestors.
    sources: BTreeMap<ValidatorIndex, ValidatorIndex>,
}

/// Why a block is wanted, which tells who is likely to have it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Need {
    /// Honest validators voted for it, and so have it. Its proposer is not asked first: had it been willing
    /// and able, the block would probably be here.
    Decided,
    /// Delivery is waiting for it, as the parent of a block that has just come.
    Ancestor,
    /// It is an ancestor of a block on offer. Its proposer is asked first, as it may be the only holder.
    Input,
}

struct Want {
    need: Need,
    not_before: Time,
    asked: Option<ValidatorIndex>,
    failed: Signers,
}

struct Request {
    blocks: Vec<BlockRef>,
    sent: Time,
}

impl Repair {
    pub fn new(committee: &Committee) -> Self {
        let delta = committee.parameters().delta;
        Self {
            delta,
            wants: BTreeMap::new(),
            missing: Vec::new(),
            requests: BTreeMap::new(),
            sluggish: BTreeSet::new(),
            sources: BTreeMap::new(),
        }
    }

    pub fn wanted(&self) -> usize {
        self.wants.len()
    }

    /// Replaces the set of missing blocks. One that may still be on its way gets a moment to arrive.
    pub fn set_missing(&mut self, missing: Vec<(BlockRef, Need)>, presence: &Presence, now: Time) {
        if missing == self.missing {
            return;
        }
        self.missing = missing;
        let mut before = std::mem::take(&mut self.wants);
        for &(block, need) in &self.missing {
            let grace = if presence.may_be_sending(block) { self.delta / 4 } else { Duration::ZERO };
            let fresh = || Want { need, not_before: now + grace, asked: None, failed: Signers::default() };
            self.wants
                .entry(block)
                .or_insert_with(|| Want { need, ..before.remove(&block).unwrap_or_else(fresh) });
        }
        self.sources.extend(before.iter().filter_map(|(block, want)| Some((block.lane, want.asked?))));
    }

    /// Ends a peer's request. It has failed for the blocks that it skipped, and for all if it sent none;
    /// those after the last that it sent may just not have fitted.
    pub fn finish(&mut self, peer: ValidatorIndex, now: Time) {
        let Some(request) = self.requests.remove(&peer) else { return };
        if now - request.sent > 2 * self.delta {
            self.sluggish.insert(peer);
        } else {
            self.sluggish.remove(&peer);
        }
        let last_sent = request.blocks.iter().rfind(|block| !self.wants.contains_key(block));
        for block in &request.blocks {
            let Some(want) = self.wants.get_mut(block) else { continue };
            want.asked = None;
            if last_sent.is_none_or(|last| block < last) {
                want.failed.insert(peer);
            }
        }
    }

    /// Sends the requests that are due. Returns when to call again at the latest.
    pub fn poll(&mut self, presence: &Presence, now: Time, outbox: &mut Outbox) -> Option<Time> {
        let timeout = 4 * self.delta;
        let is_over = |(peer, request): &(&ValidatorIndex, &Request)| {
            request.sent + timeout <= now || !presence.is_connected(**peer)
        };
        while let Some((&peer, _)) = self.requests.iter().find(is_over) {
            self.finish(peer, now);
        }
        for (peer, blocks) in self.assign(presence, now) {
            outbox.push(Action::Repair { peer, blocks: blocks.clone() });
            self.requests.insert(peer, Request { blocks, sent: now });
        }
        let waits = self.wants.values().map(|want| want.not_before).filter(|time| *time > now);
        waits.chain(self.requests.values().map(|request| request.sent + timeout)).min()
    }

    fn assign(&mut self, presence: &Presence, now: Time) -> BTreeMap<ValidatorIndex, Vec<BlockRef>> {
        let mut batches: BTreeMap<ValidatorIndex, Vec<BlockRef>> = BTreeMap::new();
        for (block, want) in
            self.wants.iter_mut().filter(|(_, want)| want.asked.is_none() && want.not_before <= now)
        {
            // Decided blocks spill over to other peers when the first is busy. An ancestor waits for it.
            let source = self.sources.get(&block.lane).copied().unwrap_or(block.lane + 1);
            let (first, candidates) = match want.need {
                Need::Decided => (source, usize::MAX),
                Need::Ancestor => (source, 1),
                Need::Input => (block.lane, 1),
            };
            let untried = || presence.connected_from(first).filter(|peer| !want.failed.contains(*peer));
            let Some(are_all_sluggish) = untried().map(|peer| self.sluggish.contains(&peer)).min() else {
                (want.failed, want.not_before) = (Signers::default(), now + self.delta);
                continue;
            };
            let has_room = |peer: &ValidatorIndex| {
                !self.requests.contains_key(peer)
                    && batches.get(peer).is_none_or(|batch| batch.len() < MAX_BLOCKS_PER_REPAIR)
            };
            let chosen = untried()
                .filter(|peer| are_all_sluggish || !self.sluggish.contains(peer))
                .take(candidates)
                .find(has_room);
            if let Some(peer) = chosen {
                batches.entry(peer).or_default().push(*block);
                want.asked = Some(peer);
            }
        }
        batches
    }
}
