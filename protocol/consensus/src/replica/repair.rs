//! Chooses whom to ask for each missing block, and when to ask someone else as well.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sheaf_ledger::Lanes;
use sheaf_types::{BlockRef, Committee, Signers, Time, ValidatorIndex};

use super::carryover::PeerTimes;
use super::{Action, Outbox, Presence};
use crate::BlockRequest;
use crate::wire::BLOCK_ANSWER_BYTES;

/// The most blocks in one request. A peer answers in order, with as many as fit in one message.
pub const MAX_BLOCKS_PER_REPAIR: usize = 64;
/// The most requests that are out to one peer. An answer may hold a single full block, and a lane makes several of
/// those in a round trip.
pub const MAX_REPAIRS_IN_FLIGHT: usize = 4;
/// The most peers that are asked for one block at a time, as they may all be slow for want of this node's bandwidth.
const MAX_ASKED: usize = 3;

pub(super) struct Repair {
    delta: Duration,
    validators: usize,
    asks_guests: bool,
    wants: BTreeMap<BlockRef, Want>,
    /// `wants` was made from this list. Most events leave it as it is.
    missing: Vec<(BlockRef, Need)>,
    in_flight: BTreeMap<ValidatorIndex, InFlight>,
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
    /// These validators have attested it, so it is already a delay later here than there.
    Attested(Signers),
    /// Delivery needs it, as an ancestor of a block that these validators voted for or attested.
    Ancestor(Signers),
    /// It is an ancestor of a block on offer. Its proposer is asked first, as it may be the only holder.
    Input,
}

struct Want {
    need: Need,
    not_before: Time,
    asked: Vec<ValidatorIndex>,
    failed: Signers,
}

/// One peer's unanswered requests, oldest first.
struct InFlight {
    requests: VecDeque<(Vec<BlockRef>, Time)>,
    /// When the oldest was sent, or the one before it answered.
    silent_since: Time,
    /// After so long a silence, its blocks are asked of other peers too.
    patience: Duration,
}

/// The requests that are about to go to one peer, each with a guess at the size of its answer.
type Batches = Vec<(Vec<BlockRef>, u64)>;

impl Repair {
    pub fn new(committee: &Committee, known: &PeerTimes) -> Self {
        Self {
            delta: committee.parameters().delta,
            validators: committee.size(),
            asks_guests: false,
            wants: BTreeMap::new(),
            missing: Vec::new(),
            in_flight: BTreeMap::new(),
            answer_times: known.by_number(committee).collect(),
            sources: BTreeMap::new(),
        }
    }

    pub fn wanted(&self) -> usize {
        self.wants.len()
    }

    /// A peer that owes an answer counts as taking at least the patience that it is given.
    pub fn answer_times(&self, committee: &Committee) -> PeerTimes {
        PeerTimes::of(committee, |peer| {
            self.answer_times.get(&peer).copied().max(self.in_flight.get(&peer).map(|owed| owed.patience))
        })
    }

    /// Replaces the set of missing blocks. One that may still be on its way gets a moment to arrive.
    pub fn set_missing(&mut self, missing: Vec<(BlockRef, Need)>, presence: &Presence, now: Time) {
        if missing == self.missing {
            return;
        }
        self.missing = missing;
        let mut before = std::mem::take(&mut self.wants);
        for (block, need) in self.missing.iter().cloned() {
            let is_coming = presence.may_be_sending(block) && !matches!(need, Need::Attested(_));
            let (not_before, asked, failed) = match before.remove(&block) {
                Some(want) => (want.not_before, want.asked, want.failed),
                None => (if is_coming { now + self.delta / 4 } else { now }, Vec::new(), Signers::default()),
            };
            self.wants.entry(block).or_insert(Want { need, not_before, asked, failed });
        }
        self.sources
            .extend(before.iter().filter_map(|(block, want)| Some((block.lane, *want.asked.last()?))));
    }

    /// Ends a peer's oldest request, as it has been answered.
    pub fn finish(&mut self, peer: ValidatorIndex, now: Time) {
        let Some(in_flight) = self.in_flight.get_mut(&peer) else { return };
        let oldest = in_flight.requests.pop_front();
        in_flight.silent_since = now;
        if in_flight.requests.is_empty() {
            self.in_flight.remove(&peer);
        }
        oldest.into_iter().for_each(|(blocks, sent)| self.settle(peer, &blocks, now - sent));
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
        let is_lost = |peer: &ValidatorIndex, in_flight: &mut InFlight| {
            in_flight.silent_since + timeout <= now || !presence.is_connected(*peer)
        };
        for (peer, in_flight) in self.in_flight.extract_if(.., is_lost).collect::<Vec<_>>() {
            in_flight.requests.iter().rev().for_each(|(blocks, sent)| self.settle(peer, blocks, now - *sent));
        }
        for (peer, batches) in self.assign(presence, lanes, now) {
            // A decided or attested block's parent is most often so too, and asked for by itself.
            let ask_for = |block: &BlockRef| match self.wants[block].need {
                Need::Decided(_) | Need::Attested(_) => BlockRequest::only(*block),
                // The lane's blocks that are here may be decoys, and delivery must not wait a round trip for each.
                Need::Ancestor(_) => {
                    let tip = lanes.tips()[block.lane.as_usize()];
                    BlockRequest { block: *block, down_to: block.slot.min(tip.slot + 1) }
                }
                Need::Input => BlockRequest { block: *block, down_to: lanes.gap_before(*block) },
            };
            let patience = (self.answer_time(peer, presence) * 3 / 2 + self.delta / 8).min(2 * self.delta);
            let fresh = InFlight { requests: VecDeque::new(), silent_since: now, patience };
            let in_flight = self.in_flight.entry(peer).or_insert(fresh);
            in_flight.patience = patience;
            for (blocks, _) in batches {
                outbox.push(Action::Repair { peer, wishes: blocks.iter().map(ask_for).collect() });
                in_flight.requests.push_back((blocks, now));
            }
        }
        let silences = self
            .in_flight
            .values()
            .flat_map(|each| [each.patience, timeout].map(|wait| each.silent_since + wait));
        self.wants.values().map(|want| want.not_before).chain(silences).filter(|time| *time > now).min()
    }

    /// A request has failed for the blocks that its peer skipped, and for all if it sent none. Those after the last
    /// that it sent may just not have fitted.
    fn settle(&mut self, peer: ValidatorIndex, blocks: &[BlockRef], taken: Duration) {
        let last_sent = blocks.iter().rfind(|block| !self.wants.contains_key(block));
        // Nobody but its proposer vouches for the ancestor of a block on offer, and that may not exist.
        let was_owed = |block: &BlockRef| block.lane == peer || self.wants[block].need != Need::Input;
        // An empty answer is no quick one, however soon it comes.
        if last_sent.is_some() {
            self.answer_times.insert(peer, taken);
        } else if taken >= 2 * self.delta || blocks.iter().any(was_owed) {
            self.answer_times.insert(peer, taken.max(2 * self.delta));
        }
        for block in blocks {
            let Some(want) = self.wants.get_mut(block) else { continue };
            want.asked.retain(|asked| *asked != peer);
            if last_sent.is_none_or(|last| block < last) {
                want.failed.insert(peer);
            }
        }
    }

    fn assign(&mut self, presence: &Presence, lanes: &Lanes, now: Time) -> BTreeMap<ValidatorIndex, Batches> {
        let mut batches = BTreeMap::<ValidatorIndex, Batches>::new();
        let mut wants = std::mem::take(&mut self.wants);
        for (block, want) in wants.iter_mut().filter(|(_, want)| want.not_before <= now) {
            if want.asked.len() >= MAX_ASKED || !want.asked.iter().all(|peer| self.is_stalled(*peer, now)) {
                continue;
            }
            let (candidates, bytes) =
                (self.candidates(block.lane, want, presence, now), lanes.usual_bytes(block.lane));
            if candidates.is_empty() && want.asked.is_empty() {
                (want.failed, want.not_before) = (Signers::default(), now + self.delta);
            }
            let taker = candidates.into_iter().find(|peer| {
                let room =
                    MAX_REPAIRS_IN_FLIGHT - self.in_flight.get(peer).map_or(0, |each| each.requests.len());
                room > 0 && add_to_batches(batches.entry(*peer).or_default(), room, *block, bytes)
            });
            want.asked.extend(taker);
        }
        self.wants = wants;
        batches
    }

    fn is_stalled(&self, peer: ValidatorIndex, now: Time) -> bool {
        self.in_flight.get(&peer).is_some_and(|each| each.silent_since + each.patience <= now)
    }

    /// A peer that has not been tried comes after one that has answered as quickly as it could.
    fn answer_time(&self, peer: ValidatorIndex, presence: &Presence) -> Duration {
        self.answer_times.get(&peer).copied().unwrap_or_else(|| presence.delay_from(peer) * 5 / 2)
    }

    /// Lists the peers worth asking, best first. If all are busy, the block waits for one of them.
    fn candidates(
        &self,
        lane: ValidatorIndex,
        want: &Want,
        presence: &Presence,
        now: Time,
    ) -> Vec<ValidatorIndex> {
        let answer_time = |peer: &ValidatorIndex| self.answer_time(*peer, presence);
        let source = self.sources.get(&lane).copied();
        let (favourite, holders) = match &want.need {
            Need::Decided(holders) | Need::Attested(holders) => (None, Some(holders)),
            Need::Ancestor(holders) => {
                (source.filter(|source| answer_time(source) <= self.delta), Some(holders))
            }
            Need::Input => (Some(lane).filter(|proposer| answer_time(proposer) <= 2 * self.delta), None),
        };
        let mut untried: Vec<_> = presence
            .connected_from(source.unwrap_or(lane + 1))
            .filter(|peer| !want.failed.contains(*peer) && !want.asked.contains(peer))
            .filter(|peer| self.asks_guests || peer.as_usize() < self.validators)
            .collect();
        if let Some(favourite) =
            favourite.filter(|peer| untried.contains(peer) && !self.is_stalled(*peer, now))
        {
            return vec![favourite];
        }
        let doubt = |peer: &ValidatorIndex| {
            let is_slow = answer_time(peer) > 2 * self.delta || self.is_stalled(*peer, now);
            (is_slow, holders.is_some_and(|holders| !holders.contains(*peer)))
        };
        let least_doubt = untried.iter().map(doubt).min();
        untried.retain(|peer| Some(doubt(peer)) == least_doubt);
        untried.sort_by_key(answer_time);
        untried
    }
}

/// Adds a block to the last request if its answer should still fit in one message, and otherwise to a new one.
/// Returns `false` if that would make more requests than there is `room` for.
fn add_to_batches(batches: &mut Batches, room: usize, block: BlockRef, bytes: u64) -> bool {
    let fits = |(blocks, total): &&mut (Vec<BlockRef>, u64)| {
        blocks.len() < MAX_BLOCKS_PER_REPAIR && *total + bytes <= BLOCK_ANSWER_BYTES as u64
    };
    if let Some((blocks, total)) = batches.last_mut().filter(fits) {
        blocks.push(block);
        *total += bytes;
    } else if batches.len() < room {
        batches.push((vec![block], bytes));
    } else {
        return false;
    }
    true
}
