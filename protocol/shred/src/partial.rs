//! One block, while its pieces arrive in any order.

use std::collections::BTreeMap;

use sheaf_types::{Committee, Digest};

use crate::coding::Coder;
use crate::set::DATA_SHREDS;
use crate::{Block, BlockError, Body, DataSet, Piece, SetHeader, Shred, ValidatedBlock};

/// Charged for each set on top of its data, for its shreds' headers and proofs.
const SET_BOOKKEEPING_BYTES: usize = DATA_SHREDS * size_of::<Shred>();

#[derive(Default)]
pub(crate) struct PartialBlock {
    sets: BTreeMap<usize, PartialSet>,
    /// What the known sets hold once they are whole.
    data_bytes: usize,
}

struct PartialSet {
    header: SetHeader,
    root: Digest,
    shreds: BTreeMap<u8, Shred>,
    whole: Option<DataSet>,
}

impl PartialBlock {
    /// Whether the proposer's signature on this set has been checked already.
    pub fn knows(&self, header: &SetHeader, root: Digest) -> bool {
        self.sets.get(&header.number()).is_some_and(|set| set.root == root)
    }

    pub fn memory_bytes(&self) -> usize {
        self.data_bytes + self.sets.len() * SET_BOOKKEEPING_BYTES
    }

    /// Takes a piece that the proposer signed, and gives the block if that completes it.
    /// An error is the proposer's own fault.
    pub fn add(
        &mut self,
        piece: Piece,
        root: Digest,
        coder: &mut Coder,
        committee: &Committee,
    ) -> Result<Option<ValidatedBlock>, BlockError> {
        let header = *piece.header();
        self.check_links(&header, root)?;
        let set = self.sets.entry(header.number()).or_insert_with(|| {
            self.data_bytes += header.data_bytes();
            PartialSet { header, root, shreds: BTreeMap::new(), whole: None }
        });
        if self.data_bytes > Body::max_data_bytes(committee.parameters()) {
            return Err(BlockError::TooLarge);
        }
        // One tree may hold leaves made under several headers, and memory is charged for the first alone.
        if set.root == root && set.header != header {
            return Err(BlockError::MalformedSet);
        }
        // Of two versions of a set that both link, the first is kept.
        if set.root == root && set.whole.is_none() {
            set.add(piece, coder)?;
        }
        self.assemble(committee).transpose()
    }

    fn check_links(&self, header: &SetHeader, root: Digest) -> Result<(), BlockError> {
        let number = header.number();
        let before = self.sets.range(..number).next_back().map(|(_, set)| (&set.header, set.root, header));
        let after = self.sets.range(number + 1..).next().map(|(_, set)| (header, root, &set.header));
        let holds = |(earlier, earlier_root, later): (&SetHeader, Digest, &SetHeader)| {
            let adjacent = earlier.number() + 1 == later.number();
            if adjacent { later.follows(earlier, earlier_root) } else { !earlier.is_last }
        };
        before.into_iter().chain(after).all(holds).then_some(()).ok_or(BlockError::BrokenLink)
    }

    fn assemble(&self, committee: &Committee) -> Option<Result<ValidatedBlock, BlockError>> {
        let (number, last) = self.sets.last_key_value()?;
        if !last.header.is_last || self.sets.len() != number + 1 {
            return None;
        }
        let sets = self.sets.values().map(|set| set.whole.clone()).collect::<Option<_>>()?;
        let roots = self.sets.values().map(|set| set.root).collect();
        Some(ValidatedBlock::from_hashed(Block { sets }, roots, committee))
    }
}

impl PartialSet {
    fn add(&mut self, piece: Piece, coder: &mut Coder) -> Result<(), BlockError> {
        let whole = match piece {
            Piece::Set(set, _) => set,
            Piece::Shred(shred, _) => {
                self.shreds.insert(shred.position, *shred);
                if self.shreds.len() < DATA_SHREDS {
                    return Ok(());
                }
                let recovered = coder.recover(self.header, &self.shreds).ok();
                recovered.filter(|set| set.root() == Some(self.root)).ok_or(BlockError::BadCoding)?
            }
        };
        self.shreds.clear();
        self.whole = Some(whole);
        Ok(())
    }
}
