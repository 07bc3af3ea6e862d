//! Cuts a proposer's transactions into FEC sets.

use bytes::Bytes;
use sheaf_types::{BlockIds, BlockRef, Committee, Observations, Slot};

use crate::coding::Coder;
use crate::set::DATA_SHREDS;
use crate::{Block, BlockError, Body, DataSet, MAX_SET_BYTES, Route, Seal, SetHeader, Shred, ValidatedBlock};

pub struct Shredder {
    committee: Committee,
    coder: Coder,
}

impl Shredder {
    pub fn new(committee: Committee) -> Self {
        Self { committee, coder: Coder::default() }
    }

    /// Builds the block for `slot` in `parent`'s lane, to be sent directly.
    pub fn build(
        &mut self,
        slot: Slot,
        parent: BlockRef,
        timestamp_ms: u64,
        transactions: &[Bytes],
    ) -> Result<ValidatedBlock, BlockError> {
        self.build_for(Route::Direct, slot, parent, timestamp_ms, Observations::default(), transactions)
    }

    /// The block and its id are the same for either route, but only relaying needs the coding shreds kept.
    pub fn build_for(
        &mut self,
        route: Route,
        slot: Slot,
        parent: BlockRef,
        timestamp_ms: u64,
        observations: Observations,
        transactions: &[Bytes],
    ) -> Result<ValidatedBlock, BlockError> {
        let is_chained = self.committee.parameters().block_ids == BlockIds::Chained;
        let whole = Body::write(timestamp_ms, observations, transactions);
        let (mut sets, mut roots, mut shreds) = (Vec::new(), Vec::new(), Vec::new());
        for (number, data) in whole.chunks(MAX_SET_BYTES).enumerate() {
            let header = SetHeader {
                epoch: self.committee.epoch(),
                slot,
                proposer: parent.lane,
                fec_set_index: (number * DATA_SHREDS) as u32,
                shred_size: (data.len() / DATA_SHREDS) as u32,
                parent_offset: (slot - parent.slot.0).0,
                is_last: (number + 1) * MAX_SET_BYTES >= whole.len(),
                chained_root: is_chained.then(|| roots.last().copied().unwrap_or(parent.id)),
            };
            let data = whole.slice_ref(data);
            let (set, root) = match route {
                Route::Direct => {
                    let set = self.encode(header, data)?;
                    let root = set.root();
                    (set, root)
                }
                Route::Relay => {
                    let (set, root, all) =
                        self.coder.split(header, data).map_err(|_| BlockError::MalformedSet)?;
                    shreds.push(all);
                    (set, header.is_well_formed().then_some(root))
                }
            };
            roots.push(root.ok_or(BlockError::MalformedSet)?);
            sets.push(set);
        }
        let seal = sets.first().filter(|_| !is_chained).map(|set| Seal::new(&set.header, parent.id, &roots));
        let mut block =
            ValidatedBlock::from_hashed(Block { sets, seal }, roots, Some(whole), &self.committee)?;
        block.shreds = shreds;
        Ok(block)
    }

    /// Encodes one set's data under `header`.
    pub fn encode(&mut self, header: SetHeader, data: Bytes) -> Result<DataSet, BlockError> {
        if data.is_empty() || data.len() != header.data_bytes() {
            return Err(BlockError::MalformedSet);
        }
        self.coder.commit(header, data).map_err(|_| BlockError::MalformedSet)
    }

    /// The set's 32 data and 32 coding shreds.
    pub fn split(&mut self, set: &DataSet) -> Result<Vec<Shred>, BlockError> {
        let split = self.coder.split(set.header, set.data.clone());
        split.map(|(_, _, shreds)| shreds).map_err(|_| BlockError::MalformedSet)
    }
}
