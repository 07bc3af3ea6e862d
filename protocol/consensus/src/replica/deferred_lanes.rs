//! What a replica does about lanes that are late: it measures them, has them forwarded, and attests their blocks.

use std::time::Duration;

use sheaf_ledger::Proposal;
use sheaf_types::{BlockHeader, Certificate, Entry, Feature, Observations, Slot, Time, ValidatorIndex};

use super::lateness::Overdue;
use super::{Action, Replica};

const DELAYS_FOR_A_BEGUN_BLOCK: u32 = 3;

impl Replica {
    pub(super) fn defers_lanes(&self) -> bool {
        self.committee.parameters().has(Feature::DeferredLanes)
    }

    pub(super) fn measure_from_start(&mut self, slot: Slot, now: Time) {
        if self.defers_lanes() {
            let delay = self.presence.quorum_round_trip().unwrap_or_default() / 2;
            self.lateness.on_started(slot, delay, now, &self.committee);
        }
    }

    /// Returns what this node's next block says about the other lanes.
    pub(super) fn observations(&mut self, proposal: &Proposal) -> Observations {
        if !self.defers_lanes() {
            return Observations::default();
        }
        let attested = self.attester.attest(proposal, &self.chain, &self.committee);
        let lateness = self.lateness.report().into_iter().filter(|(lane, _)| *lane != self.me);
        Observations { attested: attested.into(), lateness: lateness.collect() }
    }

    pub(super) fn observe_block(&mut self, header: &BlockHeader, now: Time) {
        self.attester.on_block_stored(header, &self.committee);
        if !self.defers_lanes() || !self.can_sign() {
            return;
        }
        let (block, is_own) = (header.block, header.block.lane == self.me);
        let is_undecided = !self.chain.is_decided(block.slot) && block.slot <= self.horizon();
        if self.chain.lanes.holds_whole(block.lane, block.slot) {
            self.lateness.on_block(block, is_undecided, now, &self.committee);
        }
        // Its transactions wait for this node's next block, just as this node's own would.
        let is_undelivered = block.slot > self.chain.lanes.tips()[block.lane.as_usize()].slot;
        if header.payload_bytes > 0
            && !is_own
            && is_undelivered
            && block.slot <= self.chain.passed_over(block.lane)
        {
            self.pacer.on_transactions_waiting();
        }
    }

    /// A deferred lane's forwarding is left to lapse, or it would make the lane look prompt.
    pub(super) fn on_block_forwarded(&mut self, lane: ValidatorIndex, slot: Slot, by: ValidatorIndex) {
        if !self.chain.deferred_in(slot).contains(lane)
            && self.subscriptions.on_forwarded(lane, slot, by, &mut self.outbox)
        {
            self.presence.on_forwarded(lane);
        }
    }

    /// Compares this node's input with a slot's decision. A lane can split the inputs and keep nobody waiting, by
    /// sending some validators another version, or by staying disconnected from them.
    pub(super) fn review_input(&mut self, decision: &Certificate, now: Time) {
        let slot = decision.position.slot;
        let input = self.open.get(&slot).and_then(|open| open.offers.given()).filter(|_| self.defers_lanes());
        let Some((input, ranking)) = input.zip(self.chain.ranking_to_vote(slot)) else { return };
        let value = decision.decided_value(&self.committee).unwrap_or_default();
        let entries = ranking.iter().zip(input.iter().zip(value.iter()));
        let differing =
            entries.filter(|(lane, (own, decided))| **lane != self.me && **own != Entry::from(**decided));
        for (lane, is_in_value) in
            Vec::from_iter(differing.map(|(lane, (_, decided))| (*lane, decided.is_some())))
        {
            self.lateness.on_mismatch(lane);
            if is_in_value {
                self.outbox.push(Action::ShowRoots { lane, slot });
                // Repair may bring this block before any copy does, and the request would then never be renewed.
                let ahead = if self.presence.is_connected(lane) {
                    0
                } else {
                    self.committee.parameters().pipeline_depth
                };
                self.subscribe(Overdue { lane, slot: slot + ahead, waited: Duration::MAX }, now);
            }
        }
    }

    /// Returns when to call again at the latest.
    pub(super) fn watch_lateness(&mut self, now: Time) -> Option<Time> {
        let (chain, presence, me) = (&self.chain, &self.presence, self.me);
        // A deferred lane must show that it is prompt. Of the others, one that no slot waits for does no harm.
        let is_watched = |lane: ValidatorIndex, slot: Slot| {
            let matters = chain.deferred_in(slot).contains(lane) || presence.is_expected(lane, now);
            lane != me && matters && !chain.lanes.holds_whole(lane, slot)
        };
        for overdue in self.lateness.check(is_watched, chain.decided(), now, &self.committee) {
            // A block that has begun to come is most often only queueing, and copies of it would add to the queue.
            let has_begun = self.presence.newest_block(overdue.lane) >= overdue.slot;
            if !has_begun || overdue.waited >= DELAYS_FOR_A_BEGUN_BLOCK * self.lateness.tolerance() {
                self.subscribe(overdue, now);
            }
        }
        self.lateness.deadline()
    }

    fn subscribe(&mut self, overdue: Overdue, now: Time) {
        let deferred = self.chain.deferred_in(overdue.slot);
        if !deferred.contains(overdue.lane) {
            let is_fit = |peer| self.presence.is_connected(peer) && !deferred.contains(peer);
            self.subscriptions.on_overdue(
                overdue,
                is_fit,
                (now, self.lateness.tolerance()),
                &mut self.outbox,
            );
        }
    }
}
