//! What a replica does of its own accord after any event.

use sheaf_ledger::Proposal;
use sheaf_types::{Feature, Slot, Time};

use super::repair::Need;
use super::{Action, Audience, Message, Replica};
use crate::slot::Context;

impl Replica {
    /// Returns the earliest time at which there may be more to do.
    pub(super) fn take_every_step(&mut self, now: Time) -> Option<Time> {
        self.certify();
        self.leave_epoch();
        if self.has_stopped {
            return None;
        }
        // Delivery comes first too, as it is what lets a slot's blocks be judged.
        self.deliver();
        let mut in_slots = self.advance_slots(now);
        self.deliver();
        let (started, is_resuming) = (self.pacer.started(), self.resume_started_slots(now));
        let next_start = self.start_next_slot(now);
        if is_resuming || self.pacer.started() != started {
            in_slots = self.advance_slots(now);
        }
        let next_forward = self.forward(now);
        let deadlines = [
            in_slots,
            next_start,
            next_forward,
            self.watch_lateness(now),
            self.fetch_blocks(now),
            self.fetch_decisions(now),
            self.check_for_stall(now),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn deliver(&mut self) {
        let committed = |slot| self.open.get(&slot).map(|open| open.agreement.committed().clone());
        self.chain.advance(committed, &mut self.outbox);
        self.attester.forget_delivered(&self.chain, &self.committee);
    }

    fn advance_slots(&mut self, now: Time) -> Option<Time> {
        let (mut deadlines, mut decisions) = (Vec::new(), Vec::new());
        let can_sign = self.can_sign();
        for (slot, open) in &mut self.open {
            let ranking = self.chain.ranking_to_vote(*slot).filter(|_| can_sign).map(|ranking| &ranking[..]);
            let (committee, presence) = (&self.committee, &self.presence);
            let (me, deferred, outbox) = (self.me, self.chain.deferred_in(*slot), &mut self.outbox);
            let holds = &mut self.holds;
            let mut cx = Context { committee, me, now, presence, ranking, deferred, holds, outbox };
            if let Some(ranking) = ranking.filter(|_| open.agreement.wants_block_input()) {
                match open.offers.input(ranking, &self.chain.lanes, &mut cx) {
                    Ok(input) => open.agreement.input_blocks(input, &mut cx),
                    Err(deadline) => deadlines.extend(deadline),
                }
            }
            // Even while delivery holds the vote up, as the wait for blocks runs meanwhile.
            if open.agreement.wants_block_input() {
                deadlines.extend(open.offers.remind(&mut cx));
            }
            deadlines.extend(open.agreement.advance(&mut cx));
            if let Some(decision) = open.agreement.decision() {
                decisions.push(decision.clone());
                open.offers.timing(now).into_iter().for_each(|timing| cx.outbox.push(Action::Timed(timing)));
            }
        }
        for certificate in decisions {
            self.review_input(&certificate, now);
            self.decide(certificate);
        }
        deadlines.into_iter().min()
    }

    fn start_next_slot(&mut self, now: Time) -> Option<Time> {
        if !self.can_sign() || self.certifier.is_epoch_over() {
            return None;
        }
        let mut slot = self.pacer.started().max(self.chain.decided()) + 1;
        while self.chain.is_decided(slot) {
            slot = slot + 1;
        }
        // A block from far behind would make peers wait for a node that cannot yet keep up.
        let is_far_behind =
            self.catch_up.is_network_past(slot + self.committee.parameters().pipeline_depth, &self.committee);
        if self.building.is_some() || is_far_behind || slot > self.horizon() || !self.chain.may_propose(slot)
        {
            return None;
        }
        // Demotion and an epoch's close each take a pipeline of slots, which at the idle pace is many seconds.
        if self.chain.own_lane.has_omitted_transactions() || self.chain.is_closing() {
            self.pacer.on_payload(now);
        }
        let unfinished = self.unfinished_before(slot);
        let due = self.pacer.due(slot, unfinished, self.presence.slot_time(), now);
        if due > now {
            return Some(due);
        }
        self.announce_start(slot, unfinished);
        self.pacer.start(slot, now);
        self.presence.on_own_proposal(slot, now);
        self.measure_from_start(slot, now);
        self.with_slot(slot, now, |open, cx| open.offers.start(now, cx.committee));
        let Some(proposal) = self.chain.own_lane.propose(slot, now) else {
            self.with_slot(slot, now, |open, cx| open.offers.skip(cx.me));
            // No block will be stored, which is the event after which the next slot is usually looked at.
            return Some(now);
        };
        self.building = Some(slot);
        let observations = self.observations(&proposal);
        self.outbox.push(Action::Propose(Proposal { observations, ..proposal }));
        self.on_proposed();
        None
    }

    /// Counts the earlier slots that are undecided, or wait their turn in the executor. To decide slots faster than the
    /// application takes them would commit nothing sooner, and would take CPU from it.
    fn unfinished_before(&self, slot: Slot) -> u64 {
        let queued = match self.committee.parameters().has(Feature::AlignedArrivals) {
            true => (self.chain.delivered() - 1).0.saturating_sub(self.chain.applied().0),
            false => 0,
        };
        (slot - 1).0 - self.chain.decided().0 + queued
    }

    /// Tells peers what they need in order to keep in step. They would otherwise learn of a slot that is off the
    /// schedule only from this node's block, which must first be built, stored and signed.
    fn announce_start(&mut self, slot: Slot, unfinished: u64) {
        if !self.committee.parameters().has(Feature::AlignedArrivals) {
            return;
        }
        if let Some(lead) =
            self.leads.revise(slot, self.presence.farthest_delay(self.chain.deferred_in(slot)))
        {
            self.outbox.broadcast(Message::Lead(lead));
        }
        if self.pacer.is_waking_peers(slot, unfinished) {
            self.outbox.broadcast(Message::Starting(slot));
        }
    }

    fn fetch_blocks(&mut self, now: Time) -> Option<Time> {
        let awaiting_input = self.open.values().filter(|open| open.agreement.wants_block_input());
        let ancestors = awaiting_input.flat_map(|open| open.offers.missing_ancestors());
        let missing = self.chain.missing_blocks().chain(self.attester.missing_blocks(&self.chain));
        let missing = missing.chain(ancestors.map(|block| (block, Need::Input)));
        self.repair.set_missing(missing.collect(), &self.presence, now);
        self.repair.poll(&self.presence, &self.chain.lanes, self.relies_on_guests(), now, &mut self.outbox)
    }

    fn fetch_decisions(&mut self, now: Time) -> Option<Time> {
        let decided = self.chain.decided();
        let reach = self.chain.last_slot().min(decided + self.committee.parameters().lookahead());
        let has_room = self.horizon() >= reach && decided < reach;
        let wanted_after = if has_room { decided } else { Slot(u64::MAX) };
        self.catch_up.poll(wanted_after, &self.presence, now, &mut self.outbox)
    }

    /// Messages are dropped when a queue overflows or a receiver is not ready for them, so a node that is
    /// stuck repeats its own. One that signs nothing opens no slots, and may be stuck all the same.
    fn check_for_stall(&mut self, now: Time) -> Option<Time> {
        let decided = self.chain.decided();
        match self.stall_check {
            _ if self.open.is_empty()
                && self.can_sign()
                && !self.chain.is_closing()
                && !self.is_syncing() =>
            {
                self.stall_check = None
            }
            Some((at, since)) if since == decided && at > now => {}
            check => {
                if check.is_some_and(|(_, since)| since == decided) {
                    self.repeat_messages(Audience::AllPeers);
                    self.greet(Audience::Peers(self.presence.guests().collect()));
                }
                self.stall_check = Some((now + 4 * self.committee.parameters().delta, decided));
            }
        }
        self.stall_check.map(|(at, _)| at)
    }
}
