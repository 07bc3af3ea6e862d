//! The replica, and how each event changes it. What follows from a change is in `steps`.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_ledger::Probations;
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, Committee, Signed, Signers, Slot, Time, ValidatorIndex,
};

use super::attester::Attester;
use super::catch_up::CatchUp;
use super::certifier::Certifier;
use super::chain::Chain;
use super::lateness::Lateness;
use super::leads::Leads;
use super::outbox::WriteMark;
use super::pacer::Pacer;
use super::repair::Repair;
use super::signing::Guardian;
use super::subscriptions::Subscriptions;
use super::vote_watch::VoteWatch;
use super::{
    Action, Audience, Event, Footprint, Halt, Message, Outbox, Pacing, Presence, Record, Recovered,
    ReplicaStatus,
};
use crate::slot::{Agreement, Context, HoldPolicy, Offers};

pub(super) struct OpenSlot {
    pub agreement: Agreement,
    pub offers: Offers,
    /// Peers that have asked for this node's block directly. Each is answered once.
    pub asked_directly: Signers,
}

/// Makes every consensus decision of one node in one epoch. It does no I/O: the caller performs the returned
/// actions in order, and sends [`Event::Tick`] at [`Replica::deadline`].
pub struct Replica {
    pub(super) committee: Committee,
    /// Past the committee if this node is no validator. It then only follows.
    pub(super) me: ValidatorIndex,
    pub(super) guardian: Guardian,
    pub(super) open: BTreeMap<Slot, OpenSlot>,
    pub(super) chain: Chain,
    pub(super) pacer: Pacer,
    pub(super) holds: HoldPolicy,
    pub(super) leads: Leads,
    pub(super) presence: Presence,
    pub(super) catch_up: CatchUp,
    pub(super) repair: Repair,
    pub(super) attester: Attester,
    pub(super) lateness: Lateness,
    pub(super) subscriptions: Subscriptions,
    pub(super) vote_watch: VoteWatch,
    pub(super) certifier: Certifier,
    pub(super) outbox: Outbox,
    /// The slot whose block is being built. The next must wait for it, as it names it as its parent.
    pub(super) building: Option<Slot>,
    /// When to repeat messages, should the decided slot by then still be this one.
    pub(super) stall_check: Option<(Time, Slot)>,
    /// The guardian's last messages from before a restart, until their slots can be opened.
    pub(super) signed_before: Vec<Signed>,
    /// The slots after the first of these, up to the second, were started before a restart and are not yet resumed.
    pub(super) resuming: Option<(Slot, Slot)>,
    /// It came to this epoch by catching up, and has not yet heard how far the epoch has run.
    pub(super) was_behind: bool,
    /// It was still far from the epoch's last slot when it learnt that the epoch was over.
    pub(super) ends_behind: bool,
    /// Since when it has been too far behind to propose its transactions.
    pub(super) lagging_since: Option<Time>,
    /// It has lagged for so long that it forwards them.
    pub(super) is_lagging: bool,
    /// What the next epoch inherits, once the last slot is applied.
    pub(super) probations: Probations,
    /// The write of the checkpoint that ends the epoch.
    pub(super) ending: Option<WriteMark>,
    /// It has handed over to the next epoch, or halted.
    pub(super) has_stopped: bool,
    deadline: Option<Time>,
}

impl Replica {
    /// Send it an [`Event::Tick`] to set it going.
    pub fn new(
        committee: Committee,
        me: ValidatorIndex,
        pacing: Pacing,
        mut recovered: Recovered,
        now: Time,
    ) -> Self {
        let chain =
            Chain::new(&committee, me, &recovered.delivered, &recovered.headers, recovered.deferral.take());
        let carryover = &recovered.carryover;
        let mut replica = Self {
            me,
            guardian: if committee.contains(me) { Guardian::Awaited } else { Guardian::Away },
            open: BTreeMap::new(),
            chain,
            pacer: Pacer::new(pacing, &committee),
            holds: HoldPolicy::default(),
            leads: Leads::new(&committee),
            presence: Presence::new(&committee, me),
            catch_up: CatchUp::new(&committee, &carryover.catch_up_times),
            repair: Repair::new(&committee, &carryover.repair_times),
            attester: Attester::default(),
            lateness: Lateness::default(),
            subscriptions: Subscriptions::new(&committee, me),
            vote_watch: VoteWatch::new(&committee),
            certifier: Certifier::new(&committee, recovered.checkpoint.clone()),
            outbox: Outbox::default(),
            building: None,
            stall_check: None,
            signed_before: Vec::new(),
            resuming: None,
            was_behind: carryover.was_behind,
            lagging_since: carryover.lagging_since,
            is_lagging: false,
            probations: Probations::new(),
            ends_behind: false,
            ending: None,
            has_stopped: false,
            deadline: None,
            committee,
        };
        replica.recover(recovered, now);
        if let Some(feature) = replica.committee.parameters().unknown_feature() {
            replica
                .halt(Halt::UnknownFeature { epoch: replica.committee.epoch(), feature: feature.to_owned() });
        }
        replica
    }

    pub fn handle(&mut self, event: Event, now: Time) -> Vec<Action> {
        if self.has_stopped {
            self.deadline = None;
            return self.outbox.take();
        }
        match event {
            Event::Tick => {}
            Event::Connected(peer) => self.on_connected(peer),
            Event::Disconnected(peer) => self.presence.set_connected(peer, false),
            Event::RoundTrip { peer, shortest } => self.presence.set_round_trip(peer, shortest),
            Event::Message { from, message } => self.on_message(from, message, now),
            Event::TransactionsWaiting => self.pacer.on_transactions_waiting(),
            Event::BlockStarted { lane, slot } => self.on_block_started(lane, slot, now),
            Event::BlockForwarded { lane, slot, by } => self.on_block_forwarded(lane, slot, by),
            Event::Equivocated(lane) => self.lateness.on_equivocation(lane),
            Event::BlockDead { lane, slot } => self.with_slot(slot, now, |open, _| open.offers.skip(lane)),
            Event::BlockStored(header) => self.on_block_stored(header, now),
            Event::Signed(signed) => self.on_signed(signed, now),
            Event::CheckpointSigned(vote) => self.on_checkpoint_signed(vote),
            Event::GuardianReady(before) => self.on_guardian_ready(before, now),
            Event::GuardianAway => self.on_guardian_away(),
            Event::Announced { from, checkpoint } => self.on_certified(from, checkpoint),
            Event::Persisted => self.outbox.on_persisted(),
            Event::Applied(applied) => self.on_applied(applied),
            Event::DecisionsFetched { from, decisions } => self.on_decisions_fetched(from, decisions, now),
            Event::RepairAnswered(peer) => self.repair.finish(peer, now),
        }
        self.deadline = self.take_every_step(now);
        let actions = self.outbox.take();
        self.drop_offenders_votes(&actions);
        actions
    }

    /// When the replica next needs an [`Event::Tick`], if no other event comes first.
    pub fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// Every slot up to this one is decided.
    pub fn decided(&self) -> Slot {
        self.chain.decided()
    }

    pub fn status(&self) -> ReplicaStatus {
        let decided = self.chain.decided();
        let certified = self.certifier.network_slot().unwrap_or(decided);
        ReplicaStatus {
            decided,
            network_slot: decided.max(certified).max(self.catch_up.witnessed(&self.committee)),
            can_sign: self.can_sign(),
            is_forwarding: self.is_forwarding(),
            open_slots: self.open.len(),
            round_trip: self.presence.quorum_round_trip().unwrap_or_default(),
            blocks_awaiting_repair: self.repair.wanted(),
            is_syncing: self.is_syncing(),
            is_epoch_over: self.certifier.is_epoch_over(),
        }
    }

    pub(super) fn is_member(&self) -> bool {
        self.committee.contains(self.me)
    }

    pub(super) fn is_syncing(&self) -> bool {
        self.was_behind || self.ends_behind || self.is_behind()
    }

    /// Whether the network is known to be more than a pipeline ahead.
    pub(super) fn is_behind(&self) -> bool {
        let caught_up_to = self.chain.applied() + self.committee.parameters().pipeline_depth + 1;
        self.certifier.network_slot().max(Some(self.chain.decided())) > Some(caught_up_to)
            || self.catch_up.is_network_past(caught_up_to, &self.committee)
    }

    pub fn footprint(&self) -> Footprint {
        Footprint {
            open_slots: self.open.len(),
            wanted_blocks: self.repair.wanted(),
            ..self.chain.footprint()
        }
    }

    /// Runs `act` on a slot that is undecided and not too far ahead, opening it if need be.
    pub(super) fn with_slot(
        &mut self,
        slot: Slot,
        now: Time,
        act: impl FnOnce(&mut OpenSlot, &mut Context<'_>),
    ) {
        if self.chain.is_decided(slot) || slot > self.horizon() {
            return;
        }
        let committee = &self.committee;
        let fresh = || OpenSlot {
            agreement: Agreement::new(slot, committee),
            offers: Offers::new(slot, committee),
            asked_directly: Signers::default(),
        };
        let ranking = self
            .chain
            .ranking_to_vote(slot)
            .filter(|_| self.guardian == Guardian::Ready)
            .map(|ranking| &ranking[..]);
        let mut cx = Context {
            committee,
            me: self.me,
            now,
            presence: &self.presence,
            ranking,
            deferred: self.chain.deferred_in(slot),
            holds: &mut self.holds,
            outbox: &mut self.outbox,
        };
        act(self.open.entry(slot).or_insert_with(fresh), &mut cx);
    }

    /// The last slot for which anything is kept. It stays within reach of delivery, so that decisions cannot
    /// pile up behind a missing block.
    pub(super) fn horizon(&self) -> Slot {
        let lookahead = self.committee.parameters().lookahead();
        (self.chain.decided() + lookahead)
            .min(self.chain.delivered() + 8 * lookahead)
            .min(self.chain.last_slot())
    }

    pub(super) fn decide(&mut self, certificate: Arc<Certificate>) {
        if let Some(value) = certificate.decided_value(&self.committee) {
            // Peers must decide within one delay of this node, whatever faulty validators kept from them.
            // Otherwise it starts a later slot too far ahead, and stops waiting before their blocks come.
            if self.open.remove(&certificate.position.slot).is_some() && self.is_member() {
                self.outbox.broadcast(Message::Decision(certificate.clone()));
            }
            let followers: Vec<_> = self.presence.followers().collect();
            if !followers.is_empty() {
                let message = Message::Decision(certificate.clone());
                self.outbox.push(Action::Send { to: Audience::Peers(followers), message });
            }
            self.was_behind = false;
            self.outbox.on_decided(certificate.position.slot);
            let write = self.outbox.persist(Record::Decision(certificate.clone()));
            let inputs = self.vote_watch.close(certificate.position.slot);
            self.chain.record(certificate, value, inputs, write);
        }
    }

    fn on_block_started(&mut self, lane: ValidatorIndex, slot: Slot, now: Time) {
        self.presence.on_block(lane, slot);
        self.pacer.on_peer_started(lane, slot);
        // No slot waits for a deferred lane, so there is nothing to gain by keeping in step with it.
        if !self.chain.deferred_in(slot).contains(lane) {
            self.pacer.align(slot, self.leads.own_start(lane, self.presence.delay_from(lane), now));
        }
    }

    fn on_block_stored(&mut self, header: BlockHeader, now: Time) {
        let block = header.block;
        self.chain.on_block_stored(header.clone());
        self.observe_block(&header, now);
        if header.payload_bytes > 0 {
            self.pacer.on_payload(now);
        }
        if block.lane == self.me && self.building.take_if(|slot| *slot == block.slot).is_some() {
            self.chain.own_lane.proposed(header, now);
            if self.can_sign() && block.slot <= self.chain.last_slot() {
                self.publish(block);
            }
        }
        self.with_slot(block.slot, now, |open, _| open.offers.stored(block));
    }

    fn publish(&mut self, block: BlockRef) {
        self.outbox.push(Action::Publish { to: Audience::AllPeers, block });
        let impatient: Vec<_> =
            self.open.get(&block.slot).into_iter().flat_map(|open| open.asked_directly.iter()).collect();
        if !impatient.is_empty() {
            self.outbox.push(Action::Publish { to: Audience::Peers(impatient), block });
        }
    }
}
