//! The newest blocks, kept so that signing and executing them need no read.

use std::collections::BTreeMap;
use std::sync::Arc;

use sheaf_shred::ValidatedBlock;
use sheaf_types::{BlockRef, Epoch};

const MAX_BYTES: usize = 64 << 20;
const LINGER_SLOTS: u64 = 16;
const BOOKKEEPING_BYTES: usize = 1024;

#[derive(Default)]
pub(crate) struct BlockCache {
    blocks: BTreeMap<BlockRef, Arc<ValidatedBlock>>,
    bytes: usize,
}

fn cost(block: &ValidatedBlock) -> usize {
    block.block().sets.iter().map(|set| set.data.len() + BOOKKEEPING_BYTES).sum()
}

impl BlockCache {
    pub fn get(&self, epoch: Epoch, block: &BlockRef) -> Option<Arc<ValidatedBlock>> {
        self.blocks.get(block).filter(|cached| cached.epoch() == epoch).cloned()
    }

    pub fn insert(&mut self, block: Arc<ValidatedBlock>) {
        self.remove(&block.header().block);
        self.bytes += cost(&block);
        self.blocks.insert(block.header().block, block);
        while self.bytes > MAX_BYTES
            && let Some((&furthest, _)) = self.blocks.last_key_value()
        {
            // Those needed soonest stay, whatever a validator sends for later slots.
            self.remove(&furthest);
        }
    }

    /// Drops a block that has been executed, and those from long before it that never were.
    pub fn retire(&mut self, block: &BlockRef) {
        self.remove(block);
        while let Some((&oldest, _)) =
            self.blocks.first_key_value().filter(|(old, _)| old.slot < block.slot - LINGER_SLOTS)
        {
            self.remove(&oldest);
        }
    }

    fn remove(&mut self, block: &BlockRef) -> Option<Arc<ValidatedBlock>> {
        self.blocks.remove(block).inspect(|removed| self.bytes -= cost(removed))
    }
}
