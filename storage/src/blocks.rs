//! A block's row, which holds a small block itself and points to a large one's data.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_shred::{Block, DataSet, MAX_SET_BYTES, ValidatedBlock};
use sheaf_types::{BlockRef, Digest, Epoch};

use crate::payloads::Place;
use crate::schema::{self, Table};
use crate::store::parse;
use crate::{Damage, Store, StoreError};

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
        let place = self.payloads.append(validated.epoch(), data).map_err(|error| self.condemn_for(error))?;
        let roots = &validated.roots()[validated.roots().len() - block.sets.len()..];
        let empty =
            |(set, root): (&mut DataSet, &Digest)| (std::mem::take(&mut set.data).len() as u32, *root);
        let sets = block.sets.iter_mut().zip(roots).map(empty).collect();
        Ok(BlockRow::Filed { block, sets, place })
    }

    /// As it was stored.
    pub(crate) fn read_block(&self, epoch: Epoch, reference: &BlockRef) -> Result<Option<Block>, StoreError> {
        let key = schema::block_key(epoch, reference);
        self.get(Table::Blocks, &key)?.map_or(Ok(None), |row| self.fill(epoch, &key, row))
    }

    /// Reads and checks whatever data a row of [`Table::Blocks`] points to.
    pub(crate) fn check_block_row(&self, key: &[u8], row: &[u8]) -> Result<(), StoreError> {
        self.fill(Epoch(number_in(key, 0)), key, parse(Table::Blocks, row)?).map(drop)
    }

    /// Returns `None` if the block has been deleted since its row was read.
    fn fill(&self, epoch: Epoch, key: &[u8], row: BlockRow) -> Result<Option<Block>, StoreError> {
        let (mut block, sets, place) = match row {
            BlockRow::Whole(block) => return Ok(Some(block)),
            BlockRow::Filed { block, sets, place } => (block, sets, place),
        };
        let size = |length: u32| MAX_SET_BYTES.min(length as usize);
        let data = self.payloads.read(epoch, place, sets.iter().map(|(length, _)| size(*length)).sum())?;
        let is_sound = data.is_some_and(|mut data: Bytes| {
            block.sets.iter_mut().zip(sets).all(|(set, (length, root))| {
                set.data = data.split_to(size(length));
                set.root() == Some(root)
            })
        });
        if is_sound {
            Ok(Some(block))
        } else if epoch < self.first_epoch() || self.row(Table::Blocks, key)?.is_none() {
            Ok(None)
        } else {
            let (slot, offset) = (number_in(key, 1), place.offset);
            let problem =
                format!("is at fault from byte {offset}, as a block of slot {slot} is missing or altered");
            Err(self.notice(Damage::new(self.payloads.path(epoch, place.file), problem)))
        }
    }
}

/// A block's key begins with two numbers: its epoch and its slot.
fn number_in(key: &[u8], position: usize) -> u64 {
    key.as_chunks().0.get(position).map_or(0, |number| u64::from_be_bytes(*number))
}
