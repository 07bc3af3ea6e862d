//! Cuts a proposer's transactions into FEC sets.

use bytes::Bytes;
use sheaf_types::{BlockRef, Committee, Slot};

use crate::coding::Coder;
use crate::set::DATA_SHREDS;
use crate::{Block, BlockError, Body, DataSet, MAX_SET_BYTES, SetHeader, Shred, ValidatedBlock};

pub struct Shredder {
    committee: Committee,
    coder: Coder,
}

impl Shredder {
    pub fn new(committee: Committee) -> Self {
        Self { committee, coder: Coder::default() }
    }

    /// Builds the block for `slot` in `parent`'s lane.
    pub fn build(
        &mut self,
        slot: Slot,
        parent: BlockRef,
        timestamp_ms: u64,
        transactions: &[Bytes],
    ) -> Result<ValidatedBlock, BlockError> {
        let mut rest = Body::write(timestamp_ms, transactions);
        let (mut sets, mut roots) = (Vec::new(), Vec::new());
        while !rest.is_empty() {
            let data = rest.split_to(rest.len().min(MAX_SET_BYTES));
            let header = SetHeader {
                epoch: self.committee.epoch(),
                slot,
                proposer: parent.lane,
                fec_set_index: (sets.len() * DATA_SHREDS) as u32,
                shred_size: (data.len() / DATA_SHREDS) as u32,
                parent_offset: (slot - parent.slot.0).0,
                is_last: rest.is_empty(),
                chained_root: roots.last().copied().unwrap_or(parent.id),
            };
            let set = self.seal(header, data)?;
            roots.push(set.root().ok_or(BlockError::MalformedSet)?);
            sets.push(set);
        }
        ValidatedBlock::from_hashed(Block { sets }, roots, &self.committee)
    }

    /// Encodes one set's data under `header`.
    pub fn seal(&mut self, header: SetHeader, data: Bytes) -> Result<DataSet, BlockError> {
        if data.is_empty() || data.len() != header.data_bytes() {
            return Err(BlockError::MalformedSet);
        }
        self.coder.seal(header, data).map_err(|_| BlockError::MalformedSet)
    }

    /// The set's 32 data and 32 coding shreds.
    pub fn split(&mut self, set: &DataSet) -> Result<Vec<Shred>, BlockError> {
        self.coder.split(set).map_err(|_| BlockError::MalformedSet)
    }
}
