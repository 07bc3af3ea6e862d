//! This validator's own lane: what its next block extends, and which of its blocks are lost.
//!
//! It follows decisions, not deliveries. A node has all its own blocks, so it knows its tip even while a
//! faulty validator starves it of the blocks that delivery needs.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sheaf_types::{BlockHeader, BlockRef, Digest, Parameters, Slot, Time};

/// The block to build next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Proposal {
    pub slot: Slot,
    pub parent: BlockRef,
    /// How many transaction bytes the caps leave room for.
    pub max_bytes: u64,
}

pub struct OwnLane {
    parameters: Parameters,
    tip: BlockRef,
    /// The slot as of which `tip` holds.
    settled: Slot,
    /// Blocks that are not committed and still may be.
    pending: BTreeMap<BlockRef, BlockHeader>,
    /// When each of those was built. A block from before a restart is not here, and the mempool knows nothing of it.
    built_at: BTreeMap<BlockRef, Time>,
    /// Blocks for unsettled slots that no longer descend from the tip. A slot may still decide one.
    void: BTreeSet<BlockRef>,
    /// The size of each lately committed block, by the slot that committed it. Voters judge the caps from
    /// an older tip, so these still count.
    committed: VecDeque<(Slot, u64)>,
}

impl OwnLane {
    pub fn new(parameters: Parameters, tip: BlockRef, settled: Slot, stored: &[BlockHeader]) -> Self {
        let undelivered =
            stored.iter().filter(|header| header.block.lane == tip.lane && header.block.slot > tip.slot);
        let pending: BTreeMap<_, _> = undelivered.map(|header| (header.block, *header)).collect();
        Self {
            parameters,
            tip,
            settled,
            pending,
            built_at: BTreeMap::new(),
            void: BTreeSet::new(),
            committed: VecDeque::new(),
        }
    }

    pub fn settled(&self) -> Slot {
        self.settled
    }

    pub fn blocks_held(&self) -> usize {
        self.pending.len() + self.void.len() + self.committed.len()
    }

    /// This node's blocks that are not yet committed, oldest first.
    pub fn pending(&self) -> impl DoubleEndedIterator<Item = BlockRef> {
        self.pending.keys().copied()
    }

    /// Whether a slot has been decided without transactions of this lane, which now need a later one.
    pub fn has_omitted_transactions(&self) -> bool {
        let mut omitted = self.pending.values().take_while(|header| header.block.slot <= self.settled);
        omitted.any(|header| header.payload_bytes > 0)
    }

    pub fn proposed(&mut self, header: BlockHeader, now: Time) {
        self.built_at.insert(header.block, now);
        self.pending.insert(header.block, header);
    }

    /// Extends the newest block, unless that is void, stale or at the depth cap: then starts again from the tip.
    pub fn propose(&self, slot: Slot, now: Time) -> Proposal {
        let judged_from = slot - self.parameters.pipeline_depth;
        let counted: Vec<u64> =
            self.committed.iter().filter(|(at, _)| *at > judged_from).map(|(_, bytes)| *bytes).collect();
        let chain = self.pending().next_back().and_then(|newest| self.chain(newest));
        let chain = chain
            .filter(|chain| ((counted.len() + chain.len()) as u64) < self.parameters.max_lane_depth())
            .filter(|chain| !(1..).zip(chain).any(|(depth, header)| self.is_stale(header, slot - depth, now)))
            .unwrap_or_default();
        let used: u64 = chain.iter().map(|header| header.payload_bytes).chain(counted).sum();
        Proposal {
            slot,
            parent: chain.first().map_or(self.tip, |newest| newest.block),
            max_bytes: self
                .parameters
                .max_lane_bytes
                .saturating_sub(used)
                .min(self.parameters.max_block_bytes),
        }
    }

    /// Takes this lane's entry in the value of the slot after [`OwnLane::settled`], and gives the blocks
    /// that can now never commit. `None` if the entry is a block that it does not know, as after losing
    /// the database: then it must wait for [`OwnLane::adopt`].
    pub fn settle(&mut self, entry: Option<Digest>) -> Option<Vec<BlockRef>> {
        let slot = self.settled + 1;
        let block = entry.map(|id| BlockRef { slot, lane: self.tip.lane, id });
        if let Some(block) = block.filter(|block| !self.void.contains(block)) {
            let chain = self.chain(block)?;
            self.committed.extend(chain.iter().map(|header| (slot, header.payload_bytes)));
            for header in chain {
                self.pending.remove(&header.block);
            }
            self.tip = block;
        }
        self.settled = slot;
        Some(self.sweep())
    }

    /// Takes from delivery the tip after a slot that it could not settle alone. The unknown block may
    /// descend from any earlier one, so none of those is requeued.
    pub fn adopt(&mut self, slot: Slot, tip: BlockRef) -> Vec<BlockRef> {
        self.pending.retain(|block, _| block.slot > tip.slot);
        (self.tip, self.settled) = (tip, slot);
        self.sweep()
    }

    /// Gives the blocks that are still pending when the epoch's last slot is settled. None of them can commit.
    pub fn close(&mut self) -> Vec<BlockRef> {
        let pending = std::mem::take(&mut self.pending);
        pending.into_keys().filter(|block| self.built_at.contains_key(block)).collect()
    }

    /// Says whether a block was omitted so long ago that its transactions may have committed by another route, and
    /// then left the deduplication window. The mempool knows which have not, and puts those in the new start.
    /// `unbroken` is the slot that the block would have in a chain with no gaps.
    fn is_stale(&self, header: &BlockHeader, unbroken: Slot, now: Time) -> bool {
        // A gap shows that the node was behind when it built the block, though it may not have known.
        let was_behind = header.block.slot + self.parameters.tolerated_lag() < unbroken;
        let is_old =
            self.built_at.get(&header.block).is_none_or(|at| *at + self.parameters.shelf_life() <= now);
        header.payload_bytes > 0 && header.block.slot <= self.settled && (is_old || was_behind)
    }

    /// The pending blocks from `newest` back to the tip; `None` if they do not lead there.
    fn chain(&self, newest: BlockRef) -> Option<Vec<BlockHeader>> {
        let (mut chain, mut cursor) = (Vec::new(), newest);
        while cursor != self.tip {
            let header = self.pending.get(&cursor)?;
            chain.push(*header);
            cursor = header.parent;
        }
        Some(chain)
    }

    /// A block can commit only through its own slot or a descendant's, and only the newest block gains
    /// descendants.
    fn sweep(&mut self) -> Vec<BlockRef> {
        let (newest, mut alive) = (self.pending().next_back(), BTreeSet::new());
        for block in self.pending().rev().filter(|block| block.slot > self.settled || Some(*block) == newest)
        {
            if !alive.contains(&block) {
                alive.extend(self.chain(block).into_iter().flatten().map(|header| header.block));
            }
        }
        let lost = self
            .pending()
            .filter(|block| !alive.contains(block) && self.built_at.contains_key(block))
            .collect();
        self.void.extend(self.pending.keys().filter(|block| !alive.contains(block)));
        self.void.retain(|block| block.slot > self.settled);
        self.pending.retain(|block, _| alive.contains(block));
        self.built_at.retain(|block, _| alive.contains(block));
        let oldest_counted = self.settled - self.parameters.pipeline_depth;
        self.committed.retain(|(at, _)| *at > oldest_counted);
        lost
    }
}
