//! Decided slots, from their certificates to their delivery in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_ledger::{Deferral, Delivery, Lanes, OwnLane, Probations, SlotEnd};
use sheaf_types::{
    BlockHeader, BlockRef, Certificate, Committee, Entry, Signers, Slot, ValidatorIndex, Value,
};

use super::outbox::WriteMark;
use super::ranking::{Ranking, Rankings};
use super::repair::Need;
use super::vote_watch::Inputs;
use super::{Action, Footprint, Outbox};

/// How many slots may be on their way through the executor, each holding its blocks in memory.
const MAX_UNAPPLIED_SLOTS: u64 = 8;

struct Decision {
    certificate: Arc<Certificate>,
    value: Value,
    inputs: Inputs,
    write: WriteMark,
}

impl Decision {
    /// Who is likely to hold the block at `position`: those who input it, or failing any, those who decided.
    fn voters(&self, position: usize) -> Signers {
        let entry = self.value.get(position).copied().map(Entry::from);
        let inputs = self.inputs.iter().filter(|(input, _)| input.get(position) == entry.as_ref());
        let voters: Signers = inputs.flat_map(|(_, voters)| voters.iter()).collect();
        let deciders = || self.certificate.groups.iter().flat_map(|group| group.signers.iter()).collect();
        if voters == Signers::default() { deciders() } else { voters }
    }
}

/// Four cursors, each of which covers every slot up to it: `applied` ≤ `delivered` ≤ `decided`, and
/// `durable` ≤ `decided`.
pub(super) struct Chain {
    committee: Committee,
    me: ValidatorIndex,
    depth: u64,
    lookahead: u64,
    pub lanes: Lanes,
    pub own_lane: OwnLane,
    pub deferral: Deferral,
    rankings: Rankings,
    /// Those not yet delivered, and a pipeline's worth before them for peers that lag.
    decisions: BTreeMap<Slot, Decision>,
    decided: Slot,
    durable: Slot,
    delivered: Slot,
    applied: Slot,
    /// The epoch's last slot, or the last of all until that is known.
    last_slot: Slot,
    /// How many entries of the slot after `delivered` are delivered.
    entries_delivered: usize,
    /// The block for which delivery is waiting, and who should have it.
    blocked_on: Option<(BlockRef, Signers)>,
    /// The decided blocks that are not here, of the slots up to `surveyed`. It is kept, as looking again
    /// after every event would slow a node most just when it is behind.
    missing: BTreeMap<BlockRef, Signers>,
    surveyed: Slot,
}

impl Chain {
    pub fn new(
        committee: &Committee,
        me: ValidatorIndex,
        recent: &[SlotEnd],
        headers: &[BlockHeader],
        deferral: Option<Deferral>,
    ) -> Self {
        let delivered = recent.last().map_or(committee.opening().slot, SlotEnd::slot);
        let mut lanes = Lanes::new(committee, recent);
        headers.iter().for_each(|header| lanes.insert(header.clone()));
        // An outsider has a lane that stays empty.
        let unused = BlockRef { slot: delivered, lane: me, id: committee.opening().hash };
        let own_tip = lanes.tips().get(me.as_usize()).copied().unwrap_or(unused);
        Self {
            committee: committee.clone(),
            me,
            depth: committee.parameters().pipeline_depth,
            lookahead: committee.parameters().lookahead(),
            lanes,
            own_lane: OwnLane::new(committee, own_tip, delivered, headers),
            deferral: deferral.unwrap_or_else(|| Deferral::opening(&Probations::new(), committee)),
            rankings: Rankings::new(committee, recent),
            decisions: BTreeMap::new(),
            decided: delivered,
            durable: delivered,
            delivered,
            applied: delivered,
            last_slot: Slot(u64::MAX),
            entries_delivered: 0,
            blocked_on: None,
            missing: BTreeMap::new(),
            surveyed: delivered,
        }
    }

    pub fn decided(&self) -> Slot {
        self.decided
    }

    pub fn delivered(&self) -> Slot {
        self.delivered
    }

    pub fn applied(&self) -> Slot {
        self.applied
    }

    pub fn last_slot(&self) -> Slot {
        self.last_slot
    }

    pub fn is_closing(&self) -> bool {
        self.last_slot < Slot(u64::MAX)
    }

    pub fn footprint(&self) -> Footprint {
        Footprint {
            open_slots: 0,
            decisions: self.decisions.len(),
            rankings: self.rankings.known(),
            own_blocks: self.own_lane.blocks_held(),
            wanted_blocks: 0,
            attested_blocks: self.deferral.state().tallies.blocks_held(),
            headers: self.lanes.headers_held().collect(),
        }
    }

    pub fn is_decided(&self, slot: Slot) -> bool {
        slot <= self.decided || self.decisions.contains_key(&slot)
    }

    pub fn certificate(&self, slot: Slot) -> Option<&Arc<Certificate>> {
        self.decisions.get(&slot).map(|decision| &decision.certificate)
    }

    /// Proposing does not wait for delivery, or a faulty validator could shut this node's blocks out by
    /// starving it of its own.
    pub fn may_propose(&self, slot: Slot) -> bool {
        slot - self.depth <= self.durable.min(self.own_lane.settled())
    }

    /// The slot's ranking, once this node may vote in it.
    pub fn ranking_to_vote(&self, slot: Slot) -> Option<&Ranking> {
        self.rankings.get(slot).filter(|_| slot - self.depth <= self.applied)
    }

    /// Returns the lanes that `slot` does not wait for. They are known for every slot in which this node may vote.
    pub fn deferred_in(&self, slot: Slot) -> &Signers {
        self.deferral.state().schedule.deferred_in(slot)
    }

    /// Returns the slot up to which a lane's undelivered blocks can count on no entry of their own.
    pub fn passed_over(&self, lane: ValidatorIndex) -> Slot {
        let mut slots = [self.delivered + 1, self.delivered + self.depth].into_iter();
        if slots.any(|slot| self.deferred_in(slot).contains(lane)) { Slot(u64::MAX) } else { self.delivered }
    }

    pub fn record(&mut self, certificate: Arc<Certificate>, value: Value, inputs: Inputs, write: WriteMark) {
        self.decisions.insert(certificate.position.slot, Decision { certificate, value, inputs, write });
        while let Some(next) = self.decisions.get(&(self.decided + 1)) {
            self.decided = self.decided + 1;
            self.rankings.on_decided(self.decided, next.value.len());
        }
    }

    pub fn on_block_stored(&mut self, header: BlockHeader) {
        self.missing.remove(&header.block);
        self.lanes.insert(header);
    }

    pub fn on_applied(&mut self, slot: Slot, last_slot: Option<Slot>) {
        (self.applied, self.last_slot) = (slot, last_slot.unwrap_or(self.last_slot));
    }

    pub fn close_own_lane(&mut self, outbox: &mut Outbox) {
        requeue(self.own_lane.close(), outbox);
    }

    /// Moves every cursor as far as it goes. `committed` gives the known prefix of an undecided slot.
    pub fn advance(&mut self, committed: impl Fn(Slot) -> Option<Value>, outbox: &mut Outbox) {
        while self.decisions.get(&(self.durable + 1)).is_some_and(|next| outbox.is_durable(next.write)) {
            self.durable = self.durable + 1;
        }
        loop {
            self.settle_own_lane();
            if self.delivered >= self.last_slot.min(self.applied + MAX_UNAPPLIED_SLOTS)
                || !self.deliver_next(&committed, outbox)
            {
                break;
            }
        }
        self.survey();
        let oldest_kept = self.delivered.min(self.durable) - self.depth;
        while self.decisions.first_key_value().is_some_and(|(slot, _)| *slot <= oldest_kept) {
            self.decisions.pop_first();
        }
    }

    /// The decided blocks of the next slots that are not here, and any ancestor that delivery needs.
    pub fn missing_blocks(&self) -> impl Iterator<Item = (BlockRef, Need)> {
        let blocking = self.blocked_on.clone().map(|(block, holders)| (block, Need::Ancestor(holders)));
        self.missing.iter().map(|(block, voters)| (*block, Need::Decided(voters.clone()))).chain(blocking)
    }

    fn survey(&mut self) {
        for slot in self.surveyed.max(self.delivered).until(self.decided.min(self.delivered + self.lookahead))
        {
            self.surveyed = slot;
            if let Some((ranking, decision)) = self.rankings.get(slot).zip(self.decisions.get(&slot)) {
                for (position, block) in blocks(slot, ranking, &decision.value).enumerate() {
                    let absent = block.filter(|block| self.lanes.get(block).is_none());
                    self.missing.extend(absent.map(|block| (block, decision.voters(position))));
                }
            }
        }
    }

    fn settle_own_lane(&mut self) {
        while self.own_lane.settled() < self.decided {
            let slot = self.own_lane.settled() + 1;
            let Some((ranking, decision)) = self.rankings.get(slot).zip(self.decisions.get(&slot)) else {
                return;
            };
            let own = blocks(slot, ranking, &decision.value).flatten().find(|block| block.lane == self.me);
            if !self.own_lane.settle(own.map(|block| block.id)) {
                return;
            }
        }
    }

    /// Delivers what it can of the next slot, and says whether that was all of it.
    fn deliver_next(&mut self, committed: impl Fn(Slot) -> Option<Value>, outbox: &mut Outbox) -> bool {
        let slot = self.delivered + 1;
        let decision = self.decisions.get(&slot);
        let known = decision.map(|decision| decision.value.clone()).or_else(|| committed(slot));
        let Some((value, ranking)) = known.zip(self.rankings.get(slot).cloned()) else { return false };
        let decided_at = decision.map(|decision| decision.certificate.position);

        let mut blocks = Vec::new();
        self.blocked_on = self.deliver_entries(slot, &ranking, &value, &mut blocks).err();
        if decided_at.is_some() && self.blocked_on.is_none() {
            self.blocked_on =
                self.deferral.deliver_attested(&mut self.lanes, &mut blocks, &self.committee).err();
        }
        let Some(decided_at) = decided_at.filter(|_| self.blocked_on.is_none()) else {
            if !blocks.is_empty() {
                outbox.push(Action::Deliver(Delivery { slot, blocks, end: None, deferral: Arc::default() }));
            }
            return false;
        };
        let end = SlotEnd { decided_at, ranking, value, tips: self.lanes.tips().to_vec() };
        let deferral = self.deferral.close_slot(&end, &self.committee);
        outbox.push(Action::Deliver(Delivery { slot, blocks, end: Some(end), deferral }));
        self.close(slot, outbox);
        true
    }

    fn deliver_entries(
        &mut self,
        slot: Slot,
        ranking: &Ranking,
        value: &Value,
        delivered: &mut Vec<BlockRef>,
    ) -> Result<(), (BlockRef, Signers)> {
        for entry in blocks(slot, ranking, value).skip(self.entries_delivered) {
            let chain = entry.map(|block| self.lanes.deliver(block)).transpose().map_err(|missing| {
                let voters =
                    self.decisions.get(&slot).map(|decision| decision.voters(self.entries_delivered));
                (missing, voters.unwrap_or_default())
            })?;
            for header in chain.into_iter().flatten() {
                self.deferral.on_delivered(&header, &self.committee);
                delivered.push(header.block);
            }
            self.entries_delivered += 1;
        }
        Ok(())
    }

    fn close(&mut self, slot: Slot, outbox: &mut Outbox) {
        (self.delivered, self.entries_delivered) = (slot, 0);
        self.lanes.close_slot(slot);
        while self.missing.first_key_value().is_some_and(|(block, _)| block.slot <= slot) {
            self.missing.pop_first();
        }
        self.rankings.forget_before(slot);
        if let Some(&tip) = self.lanes.tips().get(self.me.as_usize()) {
            requeue(self.own_lane.on_delivered(slot, tip, self.deferral.expired(&self.committee)), outbox);
        }
    }
}

/// The block, or `None` for ⊥, at each position of a value.
fn blocks(slot: Slot, ranking: &Ranking, value: &Value) -> impl Iterator<Item = Option<BlockRef>> {
    ranking.iter().zip(value.iter()).map(move |(lane, id)| id.map(|id| BlockRef { slot, lane: *lane, id }))
}

fn requeue(lost: Vec<BlockRef>, outbox: &mut Outbox) {
    if !lost.is_empty() {
        outbox.push(Action::Requeue(lost));
    }
}
