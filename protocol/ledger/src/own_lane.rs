//! This validator's own lane: what its next block extends, and which of its blocks are lost.
//!
//! Only delivery says for certain what has committed, as attestations move a tip where no decision shows it. But
//! decisions nearly always say so first, and a node has all its own blocks. So it proposes on what they suggest,
//! even while a faulty validator starves it of the blocks that delivery needs.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sheaf_types::{BlockHeader, BlockRef, Committee, Digest, Feature, Observations, Parameters, Slot, Time};

/// At its depth cap a lane waits this many times Δ for attestations, before it takes its blocks to be lost.
const PATIENCE_AT_CAP: u32 = 8;

/// The block to build next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub slot: Slot,
    pub parent: BlockRef,
    /// How many transaction bytes the caps leave room for.
    pub max_bytes: u64,
    pub observations: Observations,
}

pub struct OwnLane {
    parameters: Parameters,
    max_depth: u64,
    /// The lane's last delivered block.
    tip: BlockRef,
    /// The lane's entries in the undelivered slots up to `settled`.
    decided: BTreeSet<BlockRef>,
    settled: Slot,
    /// The tip as it will be after `settled`, unless attestations move it first.
    expected_tip: BlockRef,
    /// Blocks that are not delivered and still may be.
    pending: BTreeMap<BlockRef, Pending>,
    /// Blocks for undelivered slots that no longer descend from the tip. A slot may still decide one.
    void: BTreeSet<BlockRef>,
    /// The size of each lately delivered block, by the slot that delivered it. Voters judge the caps from
    /// an older tip, so these still count.
    committed: VecDeque<(Slot, u64)>,
    /// The parent of the last proposal, whose block may not be built yet.
    extended: BlockRef,
    /// How many slots this node has started, with a block or without.
    starts: u64,
}

struct Pending {
    header: BlockHeader,
    /// When it was built, and at which of the `starts`. This is `None` for a block from before a restart, of which
    /// the mempool knows nothing.
    built: Option<(Time, u64)>,
}

impl OwnLane {
    pub fn new(committee: &Committee, tip: BlockRef, delivered: Slot, stored: &[BlockHeader]) -> Self {
        let undelivered =
            stored.iter().filter(|header| header.block.lane == tip.lane && header.block.slot > tip.slot);
        let pending =
            undelivered.map(|header| (header.block, Pending { header: header.clone(), built: None }));
        Self {
            parameters: committee.parameters().clone(),
            max_depth: committee.max_lane_depth(),
            tip,
            decided: BTreeSet::new(),
            settled: delivered,
            expected_tip: tip,
            pending: pending.collect(),
            void: BTreeSet::new(),
            committed: VecDeque::new(),
            extended: tip,
            starts: 0,
        }
    }

    /// Returns the last slot whose decision it has taken.
    pub fn settled(&self) -> Slot {
        self.settled
    }

    pub fn blocks_held(&self) -> usize {
        self.pending.len() + self.void.len() + self.committed.len()
    }

    /// This node's blocks that are not yet delivered, oldest first.
    pub fn pending(&self) -> impl DoubleEndedIterator<Item = BlockRef> {
        self.pending.keys().copied()
    }

    /// Whether a slot has been decided without transactions of this lane, which now need a later one.
    pub fn has_omitted_transactions(&self) -> bool {
        let uncommitted =
            self.pending.values().rev().take_while(|each| each.header.block.slot > self.expected_tip.slot);
        uncommitted
            .map(|each| &each.header)
            .any(|header| header.block.slot <= self.settled && header.payload_bytes > 0)
    }

    pub fn proposed(&mut self, header: BlockHeader, now: Time) {
        self.pending.insert(header.block, Pending { header, built: Some((now, self.starts)) });
    }

    /// Extends the newest block that may still commit, unless its chain is stale or at the depth cap: then starts
    /// again from the tip. Returns `None` if the slot should go without a block, as the old chain may yet be attested.
    pub fn propose(&mut self, slot: Slot, now: Time) -> Option<Proposal> {
        self.starts += 1;
        let (judged_from, tip) = (slot - self.parameters.pipeline_depth, self.expected_tip);
        let delivered = self.committed.iter().filter(|(at, _)| *at > judged_from).map(|(_, bytes)| *bytes);
        let expected = self.chain(tip, self.tip_after(judged_from)).into_iter().flatten();
        let counted: Vec<u64> = delivered.chain(expected.map(|each| each.header.payload_bytes)).collect();

        let mut chain = self.pending().rev().find_map(|newest| self.chain(newest, tip)).unwrap_or_default();
        if chain.iter().any(|each| self.is_stale(each, slot, now)) {
            chain.clear();
        }
        if (counted.len() + chain.len()) as u64 >= self.max_depth {
            if chain.first().is_some_and(|newest| self.may_be_attested(newest, now)) {
                return None;
            }
            chain.clear();
        }
        let used: u64 = chain.iter().map(|each| each.header.payload_bytes).chain(counted).sum();
        let max_bytes =
            self.parameters.max_lane_bytes.saturating_sub(used).min(self.parameters.max_block_bytes);
        self.extended = chain.first().map_or(tip, |newest| newest.header.block);
        Some(Proposal { slot, parent: self.extended, max_bytes, observations: Observations::default() })
    }

    /// Takes this lane's entry in the value of the slot after [`OwnLane::settled`]. Returns `false` if that is a
    /// block that it does not know, as after losing the database: then it must wait for the slot's delivery.
    pub fn settle(&mut self, entry: Option<Digest>) -> bool {
        let slot = self.settled + 1;
        let block = entry.map(|id| BlockRef { slot, lane: self.tip.lane, id });
        if let Some(block) = block.filter(|block| !self.void.contains(block)) {
            if !self.pending.contains_key(&block) {
                return false;
            }
            self.decided.insert(block);
            self.expected_tip = self.advance(self.expected_tip, block);
        }
        self.settled = slot;
        true
    }

    /// Takes the tip after each delivered slot, and returns the blocks that can now never commit. Those of the slots
    /// up to `expired` can commit only as ancestors.
    pub fn on_delivered(&mut self, slot: Slot, tip: BlockRef, expired: Slot) -> Vec<BlockRef> {
        match self
            .chain(tip, self.tip)
            .map(|chain| Vec::from_iter(chain.iter().map(|each| each.header.block)))
        {
            Some(chain) => {
                let delivered = chain.iter().filter_map(|block| self.pending.remove(block));
                self.committed.extend(delivered.map(|each| (slot, each.header.payload_bytes)));
            }
            // A block that it does not know may descend from any earlier one, so none of those is requeued.
            None => self.pending.retain(|block, _| block.slot > tip.slot),
        }
        (self.tip, self.settled) = (tip, self.settled.max(slot));
        let lost = self.sweep(expired);
        self.decided.retain(|block| block.slot > slot);
        self.void.retain(|block| block.slot > slot);
        self.committed.retain(|(at, _)| *at > slot - self.parameters.pipeline_depth);
        self.expected_tip = self.tip_after(self.settled);
        lost
    }

    /// Gives the blocks that are still pending when the epoch's last slot is delivered. None of them can commit.
    pub fn close(&mut self) -> Vec<BlockRef> {
        let pending = std::mem::take(&mut self.pending);
        pending.into_iter().filter(|(_, each)| each.built.is_some()).map(|(block, _)| block).collect()
    }

    /// Says whether a block was omitted so long ago that its transactions may have committed by another route, and
    /// then left the deduplication window. The mempool knows which have not, and puts those in the new start.
    fn is_stale(&self, Pending { header, built }: &Pending, slot: Slot, now: Time) -> bool {
        let is_fresh = built.is_some_and(|(at, start)| {
            // Slots that it passed over show that the node was behind when it built the block, unknown to itself.
            let was_level =
                slot <= header.block.slot + (self.starts - start) + self.parameters.tolerated_lag();
            was_level && now < at + self.parameters.shelf_life()
        });
        header.payload_bytes > 0 && header.block.slot <= self.settled && !is_fresh
    }

    /// A new start would be void if the old chain were delivered after all.
    fn may_be_attested(&self, newest: &Pending, now: Time) -> bool {
        self.parameters.has(Feature::DeferredLanes)
            && newest.built.is_some_and(|(at, _)| now < at + PATIENCE_AT_CAP * self.parameters.delta)
    }

    /// Returns the tip that the decisions up to `slot` lead to. It is never older than the delivered one.
    fn tip_after(&self, slot: Slot) -> BlockRef {
        let entries = self.decided.iter().take_while(|block| block.slot <= slot);
        entries.fold(self.tip, |tip, entry| self.advance(tip, *entry))
    }

    fn advance(&self, tip: BlockRef, entry: BlockRef) -> BlockRef {
        if self.chain(entry, tip).is_some() { entry } else { tip }
    }

    /// The pending blocks from `newest` back to `base`; `None` if they do not lead there.
    fn chain(&self, newest: BlockRef, base: BlockRef) -> Option<Vec<&Pending>> {
        let (mut chain, mut cursor) = (Vec::new(), newest);
        while cursor != base {
            let pending = self.pending.get(&cursor).filter(|_| cursor.slot > base.slot)?;
            chain.push(pending);
            cursor = pending.header.parent;
        }
        Some(chain)
    }

    /// A block can commit only by itself, until it expires, or through a descendant.
    fn sweep(&mut self, expired: Slot) -> Vec<BlockRef> {
        let (newest, mut alive) = (self.pending().next_back(), BTreeSet::new());
        let may_commit =
            |block: &BlockRef| block.slot > expired || Some(*block) == newest || *block == self.extended;
        for block in self.pending().rev().filter(may_commit) {
            if !alive.contains(&block) {
                alive.extend(self.chain(block, self.tip).into_iter().flatten().map(|each| each.header.block));
            }
        }
        let dead: Vec<_> = self.pending.extract_if(.., |block, _| !alive.contains(block)).collect();
        self.void.extend(dead.iter().map(|(block, _)| *block));
        dead.into_iter().filter(|(_, each)| each.built.is_some()).map(|(block, _)| block).collect()
    }
}
