//! Keeps its blocks from one honest validator, which must get each from elsewhere. The first of the accomplices
//! also fills its blocks, stamps them zero, and slanders the honest lanes in them.

use std::collections::VecDeque;

use bytes::Bytes;
use sheaf_shred::Route;
use sheaf_types::{BlockRef, MAX_TRANSACTION_BYTES, Slot};

use super::kit::Kit;
use super::publication::Publication;

/// This is left for a block's index, so that the transactions do not spill into one more FEC set.
const INDEX_BYTES: usize = 16 << 10;

#[derive(Default)]
pub(super) struct Starver {
    /// The blocks that it has sent in place of its node's, from the last that its node has seen delivered.
    chain: VecDeque<BlockRef>,
}

impl Starver {
    pub fn publish(&mut self, kit: &mut Kit, block: &Publication) {
        let victim = kit.plot(Slot::GENESIS).chosen();
        let fed: Vec<_> = block.audience.iter().copied().filter(|peer| !victim.contains(peer)).collect();
        if kit.committee.validators().find(|each| kit.is_accomplice(*each)) != Some(kit.me) {
            return kit.post(&block.parcels, &fed);
        }
        let Some((parent, transactions)) = self.plan(kit, block) else { return };
        let slander = kit.slander(block.slot);
        if let Ok(full) = kit.shredder.build_for(Route::Direct, block.slot, parent, 0, slander, &transactions)
        {
            self.chain.push_back(full.header().block);
            let parcels = kit.parcels(full.block(), Route::Direct);
            kit.post(&parcels, &fed);
        }
    }

    /// Returns the next block's parent and transactions, which keep within the lane's caps.
    fn plan(&mut self, kit: &Kit, block: &Publication) -> Option<(BlockRef, Vec<Bytes>)> {
        // Its node knows none of these blocks, so it starts again from each that is delivered.
        match self.chain.iter().position(|sent| *sent == block.parent) {
            Some(delivered) => _ = self.chain.drain(..delivered),
            None if self.chain.is_empty() => self.chain.push_back(block.parent),
            None => {}
        }
        if self.chain.len() as u64 > kit.committee.max_lane_depth() {
            self.chain.truncate(1);
        }
        let (parameters, parent) =
            (kit.committee.parameters(), self.chain.back().filter(|last| last.slot < block.slot)?);
        let room =
            parameters.max_block_bytes.min(parameters.max_lane_bytes / parameters.pipeline_depth) as usize;
        let count = if self.chain.len() as u64 <= parameters.pipeline_depth {
            room / MAX_TRANSACTION_BYTES
        } else {
            0
        };
        Some((*parent, vec![Bytes::from(vec![0; MAX_TRANSACTION_BYTES - INDEX_BYTES]); count]))
    }
}
