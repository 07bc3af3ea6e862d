//! Stored blocks. A run may have gigabytes of full ones, nearly all with the same bytes.

use std::sync::Arc;

use bytes::Bytes;
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{BlockHeader, Committee};

/// Smaller blocks are kept as they are.
const BULKY_BYTES: u64 = 512 << 10;

#[derive(Clone)]
pub(crate) enum StoredBlock {
    Validated(Arc<ValidatedBlock>),
    /// Its sets share their bytes with equal ones of other blocks.
    Packed(BlockHeader, Box<Block>),
}

impl StoredBlock {
    pub fn header(&self) -> &BlockHeader {
        match self {
            Self::Validated(block) => block.header(),
            Self::Packed(header, _) => header,
        }
    }

    pub fn raw(&self) -> &Block {
        match self {
            Self::Validated(block) => block.block(),
            Self::Packed(_, block) => block,
        }
    }

    pub fn validated(self, committee: &Committee) -> Option<Arc<ValidatedBlock>> {
        match self {
            Self::Validated(block) => Some(block),
            Self::Packed(_, block) => block.validate(committee).ok().map(Arc::new),
        }
    }

    /// `shared` holds the data of the last block that was packed.
    pub fn pack(&mut self, shared: &mut Vec<Bytes>) {
        if self.header().payload_bytes < BULKY_BYTES {
            return;
        }
        let mut block = self.raw().clone();
        for set in &mut block.sets {
            set.data = match shared.iter().find(|data| **data == set.data) {
                Some(data) => data.clone(),
                None => Bytes::copy_from_slice(&set.data),
            };
        }
        *shared = block.sets.iter().map(|set| set.data.clone()).collect();
        *self = Self::Packed(self.header().clone(), Box::new(block));
    }
}
