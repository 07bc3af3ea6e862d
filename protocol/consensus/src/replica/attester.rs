//! Attests the blocks that slots have passed over, and fetches those that others have attested.

use std::collections::BTreeSet;

use sheaf_ledger::{Proposal, Tallies};
use sheaf_types::{BlockHeader, BlockRef, Committee, Observations, Slot, ValidatorIndex};

use super::chain::Chain;
use super::repair::Need;

#[derive(Default)]
pub(super) struct Attester {
    /// This node has attested these in the chain that ends with its block for `last_proposal`.
    attested: BTreeSet<BlockRef>,
    last_proposal: Slot,
    /// The attestations in every block that has come, delivered or not. They tell what delivery is about to need.
    seen: Tallies,
    /// Each of these is all that keeps this node from attesting a lane's newest block.
    gaps: Vec<BlockRef>,
    /// Delivery had got this far when old attestations were last forgotten.
    tidied: Slot,
}

impl Attester {
    /// Returns what this node's next block attests, oldest first.
    pub fn attest(&mut self, proposal: &Proposal, chain: &Chain, committee: &Committee) -> Vec<BlockRef> {
        // A block that is left behind takes its attestations with it.
        if std::mem::replace(&mut self.last_proposal, proposal.slot) != proposal.parent.slot {
            self.attested.clear();
        }
        let (aged, mut blocks) = (chain.deferral.aged(), Vec::new());
        self.gaps.clear();
        for lane in committee.validators().filter(|lane| *lane != proposal.parent.lane) {
            let backlog = chain.lanes.backlog(lane, chain.passed_over(lane).min(proposal.slot));
            let new =
                backlog.whole.into_iter().filter(|block| block.slot > aged && !self.attested.contains(block));
            blocks.extend(new.take(Observations::MAX_ATTESTED_PER_LANE));
            self.gaps.extend(backlog.missing);
        }
        blocks.sort_unstable();
        blocks.truncate(Observations::MAX_ATTESTED);
        self.attested.extend(&blocks);
        blocks
    }

    pub fn on_block_stored(&mut self, header: &BlockHeader, committee: &Committee) {
        self.seen.count(header, header.block.slot, committee);
    }

    pub fn forget_delivered(&mut self, chain: &Chain, committee: &Committee) {
        if std::mem::replace(&mut self.tidied, chain.delivered()) < chain.delivered() {
            let (tips, expired) = (chain.lanes.tips(), chain.deferral.expired(committee));
            let is_open = |lane: ValidatorIndex, slot: Slot| slot > tips[lane.as_usize()].slot;
            self.seen.forget(tips, expired);
            self.attested.retain(|block| is_open(block.lane, block.slot) && block.slot > expired);
            self.gaps.retain(|block| is_open(block.lane, block.slot));
        }
    }

    /// Returns the blocks to fetch. One attester's word is not enough, as a faulty one could attest and serve a
    /// block that it had made itself in an honest lane, which this node would then attest too.
    pub fn missing_blocks(&self, chain: &Chain) -> Vec<(BlockRef, Need)> {
        let (lanes, tallies) = (&chain.lanes, [&self.seen, &chain.deferral.state().tallies]);
        let is_undelivered = |block: &BlockRef| block.slot > lanes.tips()[block.lane.as_usize()].slot;
        let is_missing = |block: &BlockRef| is_undelivered(block) && lanes.get(block).is_none();
        // A witnessed ancestor has a walk of its own, so no part of a chain is walked twice.
        let is_unwitnessed = |block: &BlockRef| tallies.iter().all(|tallies| !tallies.is_witnessed(block));
        let attested = tallies.into_iter().flat_map(Tallies::witnessed).filter_map(|(block, witnessed)| {
            if is_missing(&block) {
                return Some((block, Need::Attested(witnessed.attesters.clone())));
            }
            let ancestors = lanes.ancestry(block).skip(1).take_while(is_undelivered);
            let missing = ancestors.take_while(is_unwitnessed).find(is_missing)?;
            Some((missing, Need::Ancestor(witnessed.attesters.clone())))
        });
        attested
            .chain(self.gaps.iter().copied().filter(is_missing).map(|block| (block, Need::Input)))
            .collect()
    }
}
