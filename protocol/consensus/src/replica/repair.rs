//! Chooses whom to ask for each missing block, and when to try someone else.

use std::collections::BTreeMap;
use std::time::Duration;

use sheaf_ledger::Lanes;
use sheaf_types::{BlockRef, Committee, Signers, Time, ValidatorIndex};

use super::{Action, Outbox, Presence};
use crate::BlockRequest;

/// The most blocks in one request. A peer answers in order, with as many as fit in one message.
pub const MAX_BLOCKS_PER_REPAIR: usize = 64;

pub(super) struct Repair {
    delta: Duration,
    validators: usize,
    asks_guests: bool,
    wants: BTreeMap<BlockRef, Want>,
    /// `wants` was made from this list. Most events leave it as it is.
    missing: Vec<(BlockRef, Need)>,
    /// Each peer is sent one request at a time.
    requests: BTreeMap<ValidatorIndex, InFlightRequest>,
    /// This holds how long each peer took over its last request. A peer may send a chain a block at a time,
    /// so a faulty one that was asked first for each could hold delivery up for almost a timeout apiece.
    answer_times: BTreeMap<ValidatorIndex, Duration>,
    /// The peer that last supplied a lane's block probably has its ancestors too.
    sources: BTreeMap<ValidatorIndex, ValidatorIndex>,
}

/// Why a block is wanted, which tells who is likely to have it.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum Need {
    /// These validators voted for it, and the honest ones have it. Its proposer is not asked first: had it
    /// been willing and able, the block would probably be here.
    Decided(Signers),
    /// Delivery is waiting for it, as an ancestor of a block that these validators voted for.
    Ancestor(Signers),
    /// It is an ancestor of a block on offer. Its proposer is asked first, as it may be the only holder.
    Input,
}

struct Want {
    need: Need,
    not_before: Time,
    asked: Option<ValidatorIndex>,
    failed: Signers,
}

struct InFlightRequest {
    blocks: Vec<BlockRef>,
    sent: Time,
}

impl Repair {
    pub fn new(committee: &Committee) -> Self {
        let delta = committee.parameters().delta;
        Self {
            delta,
            validators: committee.size(),
            asks_guests: false,
            wants: BTreeMap::new(),
            missing: Vec::new(),
            requests: BTreeMap::new(),
            answer_times: BTreeMap::new(),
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
        for (block, need) in self.missing.iter().cloned() {
            let grace = if presence.may_be_sending(block) { self.delta / 4 } else { Duration::ZERO };
            let (not_before, asked, failed) = match before.remove(&block) {
                Some(want) => (want.not_before, want.asked, want.failed),
                None => (now + grace, None, Signers::default()),
            };
            self.wants.entry(block).or_insert(Want { need, not_before, asked, failed });
        }
        self.sources.extend(before.iter().filter_map(|(block, want)| Some((block.lane, want.asked?))));
    }

    /// Ends a peer's request. It has failed for the blocks that it skipped, and for all if it sent none;
    /// those after the last that it sent may just not have fitted.
    pub fn finish(&mut self, peer: ValidatorIndex, now: Time) {
        let Some(request) = self.requests.remove(&peer) else { return };
        let last_sent = request.blocks.iter().rfind(|block| !self.wants.contains_key(block));
        // An empty answer is no quick one, however soon it comes.
        let least = if last_sent.is_some() { Duration::ZERO } else { 2 * self.delta };
        self.answer_times.insert(peer, least.max(now - request.sent));
        for block in &request.blocks {
            let Some(want) = self.wants.get_mut(block) else { continue };
            want.asked = None;
            if last_sent.is_none_or(|last| block < last) {
                want.failed.insert(peer);
            }
        }
    }

    /// Sends the requests that are due. Returns when to call again at the latest.
    pub fn poll(
        &mut self,
        presence: &Presence,
        lanes: &Lanes,
        asks_guests: bool,
        now: Time,
        outbox: &mut Outbox,
    ) -> Option<Time> {
        let timeout = 4 * self.delta;
        self.asks_guests = asks_guests;
        let is_over = |(peer, request): &(&ValidatorIndex, &InFlightRequest)| {
            request.sent + timeout <= now || !presence.is_connected(**peer)
        };
        while let Some((&peer, _)) = self.requests.iter().find(is_over) {
            self.finish(peer, now);
        }
        for (peer, blocks) in self.assign(presence, now) {
            // A decided block's parent is most often decided too, and asked for by itself.
            let ask_for = |block: &BlockRef| match self.wants[block].need {
                Need::Decided(_) => BlockRequest::only(*block),
                Need::Ancestor(_) | Need::Input => {
                    BlockRequest { block: *block, down_to: lanes.gap_before(*block) }
                }
            };
            outbox.push(Action::Repair { peer, wishes: blocks.iter().map(ask_for).collect() });
            self.requests.insert(peer, InFlightRequest { blocks, sent: now });
        }
        let waits = self.wants.values().map(|want| want.not_before).filter(|time| *time > now);
        waits.chain(self.requests.values().map(|request| request.sent + timeout)).min()
    }

    fn assign(&mut self, presence: &Presence, now: Time) -> BTreeMap<ValidatorIndex, Vec<BlockRef>> {
        let mut batches: BTreeMap<ValidatorIndex, Vec<BlockRef>> = BTreeMap::new();
        let mut wants = std::mem::take(&mut self.wants);
        for (block, want) in
            wants.iter_mut().filter(|(_, want)| want.asked.is_none() && want.not_before <= now)
        {
            let candidates = self.candidates(block.lane, want, presence);
            let has_room = |peer: &&ValidatorIndex| {
                !self.requests.contains_key(peer)
                    && batches.get(peer).is_none_or(|batch| batch.len() < MAX_BLOCKS_PER_REPAIR)
            };
            if candidates.is_empty() {
                (want.failed, want.not_before) = (Signers::default(), now + self.delta);
            } else if let Some(&peer) = candidates.iter().find(has_room) {
                batches.entry(peer).or_default().push(*block);
                want.asked = Some(peer);
            }
        }
        self.wants = wants;
        batches
    }

    /// Lists the peers worth asking, best first. If all are busy, the block waits for one of them.
    fn candidates(&self, lane: ValidatorIndex, want: &Want, presence: &Presence) -> Vec<ValidatorIndex> {
        let answer_time = |peer: &ValidatorIndex| self.answer_times.get(peer).copied().unwrap_or_default();
        let source = self.sources.get(&lane).copied();
        let (favourite, voters) = match &want.need {
            Need::Decided(voters) => (None, Some(voters)),
            Need::Ancestor(voters) => {
                (source.filter(|source| answer_time(source) <= self.delta), Some(voters))
            }
            Need::Input => (Some(lane).filter(|proposer| answer_time(proposer) <= 2 * self.delta), None),
        };
        let mut untried: Vec<_> = presence
            .connected_from(source.unwrap_or(lane + 1))
            .filter(|peer| {
                !want.failed.contains(*peer) && (self.asks_guests || peer.as_usize() < self.validators)
            })
            .collect();
        if let Some(favourite) = favourite.filter(|favourite| untried.contains(favourite)) {
            return vec![favourite];
        }
        let doubt = |peer: &ValidatorIndex| {
            (answer_time(peer) > 2 * self.delta, voters.is_some_and(|voters| !voters.contains(*peer)))
        };
        let least_doubt = untried.iter().map(doubt).min();
        untried.retain(|peer| Some(doubt(peer)) == least_doubt);
        untried.sort_by_key(answer_time);
        untried
    }
}
