//! Every validator's chain of blocks: which may be voted for, and what a decided one delivers.

use std::collections::BTreeMap;

use sheaf_types::{BlockHeader, BlockRef, Committee, Digest, Parameters, Slot, ValidatorIndex};

use crate::SlotEnd;

/// Whether a block may go into this node's input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Ready,
    /// Not until this ancestor is here.
    Missing(BlockRef),
    /// It names a parent other than the block that this node has for that slot.
    BrokenLink,
    /// It does not descend from its lane's tip.
    Void,
    OverCap,
}

/// A lane's undelivered blocks.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    /// These descend from the tip through blocks that are here, and keep within the caps. Oldest first.
    pub whole: Vec<BlockRef>,
    /// The newest block would too, but for this ancestor.
    pub missing: Option<BlockRef>,
}

pub struct Lanes {
    parameters: Parameters,
    max_depth: u64,
    /// The slot before the epoch's first, as of which the first slots are judged.
    opening: Slot,
    /// For each lane, the blocks on disk that may yet be judged or delivered.
    headers: Vec<BTreeMap<BlockRef, BlockHeader>>,
    /// Each lane's last delivered block.
    tips: Vec<BlockRef>,
    /// The tips after each recent slot, as inputs are judged by those of a pipeline's depth ago.
    past_tips: BTreeMap<Slot, Vec<BlockRef>>,
    /// The part of a chain already walked, newest first, while delivery waits for the rest. It is kept
    /// apart so that evicting headers cannot undo it.
    walked: Vec<BlockHeader>,
}

impl Lanes {
    /// `recent` holds the epoch's last `pipeline_depth` delivered slots, oldest first, or all if there are fewer.
    pub fn new(committee: &Committee, recent: &[SlotEnd]) -> Self {
        let (opening, opening_tips) = (committee.opening().slot, committee.opening_tips());
        let tips = recent.last().map_or(&opening_tips, |last| &last.tips).clone();
        let mut past_tips = BTreeMap::from([(opening, opening_tips)]);
        past_tips.extend(recent.iter().map(|end| (end.slot(), end.tips.clone())));
        let headers = vec![BTreeMap::new(); committee.size()];
        Self {
            parameters: committee.parameters().clone(),
            max_depth: committee.max_lane_depth(),
            opening,
            headers,
            tips,
            past_tips,
            walked: Vec::new(),
        }
    }

    /// How many headers a lane keeps. Only a lane that never commits reaches it; its oldest are then
    /// forgotten, and fetched again if they turn out to be needed.
    pub fn capacity(parameters: &Parameters) -> usize {
        16 * parameters.lookahead() as usize
    }

    /// Takes note of a block that is on disk, unless it has come too late to matter.
    pub fn insert(&mut self, header: BlockHeader) {
        let index = header.block.lane.as_usize();
        let oldest_tip = self.past_tips.values().next().and_then(|tips| tips.get(index));
        if oldest_tip.is_some_and(|tip| header.block.slot > tip.slot) {
            let lane = &mut self.headers[index];
            if lane.len() >= Self::capacity(&self.parameters) {
                lane.pop_first();
            }
            lane.insert(header.block, header);
        }
    }

    pub fn get(&self, block: &BlockRef) -> Option<&BlockHeader> {
        self.headers.get(block.lane.as_usize())?.get(block)
    }

    /// For each lane.
    pub fn headers_held(&self) -> impl Iterator<Item = usize> {
        self.headers.iter().map(BTreeMap::len)
    }

    pub fn tips(&self) -> &[BlockRef] {
        &self.tips
    }

    /// Judges a block by its lane's tip as of `pipeline_depth` slots before its own. Every honest node
    /// then judges alike, however far each has got. `None` until that slot is delivered.
    pub fn judge(&self, block: BlockRef) -> Option<Verdict> {
        let tip = *self
            .past_tips
            .get(&self.opening.max(block.slot - self.parameters.pipeline_depth))?
            .get(block.lane.as_usize())?;
        let (mut cursor, mut depth, mut bytes) = (block, 0, 0);
        while cursor.slot > tip.slot {
            depth += 1;
            if depth > self.max_depth {
                return Some(Verdict::OverCap);
            }
            let Some(header) = self.get(&cursor) else {
                let is_rivalled = self.holds_any(cursor.lane, cursor.slot);
                return Some(if is_rivalled { Verdict::BrokenLink } else { Verdict::Missing(cursor) });
            };
            bytes += header.payload_bytes;
            if bytes > self.parameters.max_lane_bytes {
                return Some(Verdict::OverCap);
            }
            cursor = header.parent;
        }
        Some(if cursor == tip { Verdict::Ready } else { Verdict::Void })
    }

    /// Judges all of a lane's blocks up to slot `last` by its present tip, in one pass.
    pub fn backlog(&self, lane: ValidatorIndex, last: Slot) -> Backlog {
        let tip = self.tips[lane.as_usize()];
        let first = BlockRef { slot: tip.slot + 1, lane, id: Digest([0; 32]) };
        // Each block has the depth and size of the chain that is here behind it, and the block on which that rests.
        let (mut chains, mut backlog) = (BTreeMap::new(), Backlog::default());
        for (block, header) in
            self.headers[lane.as_usize()].range(first..).take_while(|(block, _)| block.slot <= last)
        {
            let (depth, bytes, base) = chains.get(&header.parent).copied().unwrap_or((0, 0, header.parent));
            let (depth, bytes) = (depth + 1, bytes + header.payload_bytes);
            chains.insert(*block, (depth, bytes, base));
            let fits = depth <= self.max_depth && bytes <= self.parameters.max_lane_bytes;
            backlog.whole.extend((fits && base == tip).then_some(*block));
            backlog.missing =
                (fits && base.slot > tip.slot && !self.holds_any(lane, base.slot)).then_some(base);
        }
        backlog
    }

    /// Says whether some version of a lane's block for `slot` is here with all its undelivered ancestors, and so
    /// keeps nobody waiting.
    pub fn holds_whole(&self, lane: ValidatorIndex, slot: Slot) -> bool {
        let (tip, lowest) = (self.tips[lane.as_usize()], BlockRef { slot, lane, id: Digest([0; 32]) });
        let is_whole = |block: BlockRef| {
            // A slot waits for an ancestor that is behind the present tip too, as it judges by an older one.
            self.ancestry(block).take(self.max_depth as usize + 1).any(|block| block.slot <= tip.slot)
                && !matches!(self.judge(block), Some(Verdict::Missing(_)))
        };
        let versions =
            self.headers[lane.as_usize()].range(lowest..).take_while(|(block, _)| block.slot == slot);
        slot <= tip.slot || versions.map(|(block, _)| *block).any(is_whole)
    }

    /// Walks from a block to its oldest ancestor that can be named: the last is the first that is not here.
    pub fn ancestry(&self, block: BlockRef) -> impl Iterator<Item = BlockRef> {
        std::iter::successors(Some(block), |block| Some(self.get(block)?.parent))
    }

    /// Returns the size of a lane's newest block, as a guess at that of one that is missing.
    pub fn usual_bytes(&self, lane: ValidatorIndex) -> u64 {
        let newest = self.headers.get(lane.as_usize()).and_then(BTreeMap::last_key_value);
        newest.map_or(0, |(_, header)| header.payload_bytes)
    }

    /// Delivers a decided or attested block: it and its undelivered ancestors, oldest first, or nothing if it is void.
    /// The error is a block to fetch, after which the caller must ask for this same block again.
    pub fn deliver(&mut self, block: BlockRef) -> Result<Vec<BlockHeader>, BlockRef> {
        let tip = self.tips[block.lane.as_usize()];
        let mut cursor = self.walked.last().map_or(block, |header| header.parent);
        while cursor.slot > tip.slot {
            let header = self.get(&cursor).ok_or(cursor)?.clone();
            cursor = header.parent;
            self.walked.push(header);
        }
        let chain = self.walked.drain(..).rev().collect();
        if cursor != tip {
            return Ok(Vec::new());
        }
        self.tips[block.lane.as_usize()] = block;
        Ok(chain)
    }

    /// Marks `slot` as wholly delivered, and forgets what no later slot can need.
    pub fn close_slot(&mut self, slot: Slot) {
        self.past_tips.insert(slot, self.tips.clone());
        self.past_tips = self.past_tips.split_off(&(slot + 1 - self.parameters.pipeline_depth));
        for (lane, oldest_tip) in
            self.headers.iter_mut().zip(self.past_tips.values().next().into_iter().flatten())
        {
            while lane.first_key_value().is_some_and(|(block, _)| block.slot <= oldest_tip.slot) {
                lane.pop_first();
            }
        }
    }

    /// The first slot of the gap that a missing block ends: its lane has nothing here from there up to it.
    pub fn gap_before(&self, block: BlockRef) -> Slot {
        let (lane, lowest) = (block.lane.as_usize(), BlockRef { id: Digest([0; 32]), ..block });
        let held = self.headers[lane].range(..lowest).next_back().map(|(held, _)| held.slot);
        (held.unwrap_or(self.opening).max(self.tips[lane].slot) + 1).min(block.slot)
    }

    /// Whether any version of a lane's block for `slot` is here.
    pub fn holds_any(&self, lane: ValidatorIndex, slot: Slot) -> bool {
        let lowest = BlockRef { slot, lane, id: Digest([0; 32]) };
        self.headers
            .get(lane.as_usize())
            .and_then(|lane| lane.range(lowest..).next())
            .is_some_and(|(block, _)| block.slot == slot)
    }
}
