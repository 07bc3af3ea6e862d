//! A block's row, which holds a small block itself and points to a large one's data.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_shred::{Block, DataSet, MAX_SET_BYTES, ValidatedBlock};
use sheaf_types::{BlockRef, Digest, Epoch};

use crate::payloads::Place;
use crate::schema::{self, Table};
use crate::{Store, StoreError};

/// Below this, a second sync costs more than writing the data twice.
const MIN_FILED_BYTES: usize = 32 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) enum BlockRow {
    Whole(Block),
    /// Its sets have no data. Each has its length and its root, which serves as a checksum.
    Filed {
        block: Block,
        sets: Vec<(u32, Digest)>,
        place: Place,
    },
}

impl Store {
    /// The row must not be written until the payloads are synced.
    pub(crate) fn file_block(&self, validated: &ValidatedBlock) -> Result<BlockRow, StoreError> {
        let mut block = validated.block().clone();
        if validated.body().payload().len() < MIN_FILED_BYTES {
            return Ok(BlockRow::Whole(block));
        }
        let data = block.sets.iter().map(|set| &set.data[..]);
        let place = self.payloads.append(validated.epoch(), data).map_err(StoreError::writing)?;
        let roots = &validated.roots()[validated.roots().len() - block.sets.len()..];
        let empty =
            |(set, root): (&mut DataSet, &Digest)| (std::mem::take(&mut set.data).len() as u32, *root);
        let sets = block.sets.iter_mut().zip(roots).map(empty).collect();
        Ok(BlockRow::Filed { block, sets, place })
    }

    /// As it was stored.
    pub(crate) fn read_block(&self, epoch: Epoch, reference: &BlockRef) -> Result<Option<Block>, StoreError> {
        let (mut block, sets, place) = match self.get(Table::Blocks, &schema::block_key(epoch, reference))? {
            None => return Ok(None),
            Some(BlockRow::Whole(block)) => return Ok(Some(block)),
            Some(BlockRow::Filed { block, sets, place }) => (block, sets, place),
        };
        let size = |length: u32| MAX_SET_BYTES.min(length as usize);
        let data = self.payloads.read(epoch, place, sets.iter().map(|(length, _)| size(*length)).sum());
        let is_sound = data.map_err(StoreError::Payloads)?.is_some_and(|mut data: Bytes| {
            block.sets.iter_mut().zip(sets).all(|(set, (length, root))| {
                set.data = data.split_to(size(length));
                set.root() == Some(root)
            })
        });
        match is_sound {
            true => Ok(Some(block)),
            false if epoch < self.first_epoch() => Ok(None),
            false => {
                let BlockRef { id, slot, .. } = reference;
                Err(StoreError::Damaged(format!(
                    "the data of block {id} of slot {slot} is missing or altered"
                )))
            }
        }
    }
}
