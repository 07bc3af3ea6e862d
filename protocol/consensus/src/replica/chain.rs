//! Decided slots, from their certificates to their delivery in order.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_ledger::{Delivery, Lanes, OwnLane, SlotEnd};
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
    me: ValidatorIndex,
    depth: u64,
    lookahead: u64,
    pub lanes: Lanes,
    pub own_lane: OwnLane,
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
    /// The block for which delivery is waiting.
    blocked_on: Option<BlockRef>,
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
    ) -> Self {
        let delivered = recent.last().map_or(committee.opening().slot, SlotEnd::slot);
        let mut lanes = Lanes::new(committee, recent);
        headers.iter().for_each(|header| lanes.insert(*header));
        // An outsider has a lane that stays empty.
        let unused = BlockRef { slot: delivered, lane: me, id: committee.opening().hash };
        let own_tip = lanes.tips().get(me.as_usize()).copied().unwrap_or(unused);
        Self {
            me,
            depth: committee.parameters().pipeline_depth,
            lookahead: committee.parameters().lookahead(),
            lanes,
            own_lane: OwnLane::new(committee.parameters().clone(), own_tip, delivered, headers),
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
            self.settle_own_lane(outbox);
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
        let next = self.decisions.get(&(self.delivered + 1));
        let voters = || next.map(|decision| decision.voters(self.entries_delivered)).unwrap_or_default();
        let blocking = self.blocked_on.map(|block| (block, Need::Ancestor(voters())));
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

    fn settle_own_lane(&mut self, outbox: &mut Outbox) {
        while self.own_lane.settled() < self.decided {
            let slot = self.own_lane.settled() + 1;
            let Some((ranking, decision)) = self.rankings.get(slot).zip(self.decisions.get(&slot)) else {
                return;
            };
            let own = blocks(slot, ranking, &decision.value).flatten().find(|block| block.lane == self.me);
            let Some(lost) = self.own_lane.settle(own.map(|block| block.id)) else { return };
            requeue(lost, outbox);
        }
    }

    /// Delivers what it can of the next slot, and says whether that was all of it.
    fn deliver_next(&mut self, committed: impl Fn(Slot) -> Option<Value>, outbox: &mut Outbox) -> bool {
        let slot = self.delivered + 1;
        let decision = self.decisions.get(&slot);
        let known = decision.map(|decision| decision.value.clone()).or_else(|| committed(slot));
        let Some((value, ranking)) = known.zip(self.rankings.get(slot).cloned()) else { return false };
        let decided_at = decision.map(|decision| decision.certificate.position);

        let blocks = self.deliver_entries(slot, &ranking, &value);
        let end = decided_at.filter(|_| self.blocked_on.is_none()).map(|decided_at| SlotEnd {
            decided_at,
            ranking,
            value,
            tips: self.lanes.tips().to_vec(),
        });
        let is_whole = end.is_some();
        if is_whole || !blocks.is_empty() {
            outbox.push(Action::Deliver(Delivery { slot, blocks, end }));
        }
        if is_whole {
            self.close(slot, outbox);
        }
        is_whole
    }

    fn deliver_entries(&mut self, slot: Slot, ranking: &Ranking, value: &Value) -> Vec<BlockRef> {
        let mut delivered = Vec::new();
        self.blocked_on = None;
        for entry in blocks(slot, ranking, value).skip(self.entries_delivered) {
            match entry.map(|block| self.lanes.deliver(block)).transpose() {
                Ok(chain) => delivered.extend(chain.into_iter().flatten()),
                Err(missing) => {
                    self.blocked_on = Some(missing);
                    break;
                }
            }
            self.entries_delivered += 1;
        }
        delivered
    }

    fn close(&mut self, slot: Slot, outbox: &mut Outbox) {
        (self.delivered, self.entries_delivered) = (slot, 0);
        self.lanes.close_slot(slot);
        while self.missing.first_key_value().is_some_and(|(block, _)| block.slot <= slot) {
            self.missing.pop_first();
        }
        self.rankings.forget_before(slot);
        if let Some(tip) =
            self.lanes.tips().get(self.me.as_usize()).filter(|_| self.own_lane.settled() < slot)
        {
            requeue(self.own_lane.adopt(slot, *tip), outbox);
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
