//! One block, while its pieces arrive in any order.

use std::collections::BTreeMap;

use sheaf_types::{BlockIds, Committee, Digest};

use crate::coding::Coder;
use crate::set::DATA_SHREDS;
use crate::{Block, BlockError, Body, DataSet, Piece, Seal, SetHeader, Shred, ValidatedBlock};

/// Charged for each set on top of its data, for its shreds' headers and proofs.
const SET_BOOKKEEPING_BYTES: usize = DATA_SHREDS * size_of::<Shred>();

#[derive(Default)]
pub(crate) struct PartialBlock {
    sets: BTreeMap<usize, PartialSet>,
    seal: Option<Seal>,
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
    pub fn has_whole(&self, set: &SetHeader) -> bool {
        self.sets.get(&set.number()).is_some_and(|set| set.whole.is_some())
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
        match piece {
            Piece::Seal(seal, _) => self.add_seal(seal)?,
            Piece::Set(set, _) => {
                let partial = self.place(set.header, root, committee)?;
                (partial.whole, partial.shreds) = (Some(set), BTreeMap::new());
            }
            Piece::Shred(shred, _) => self.place(shred.header, root, committee)?.add_shred(*shred, coder)?,
        }
        self.assemble(committee).transpose()
    }

    fn add_seal(&mut self, seal: Seal) -> Result<(), BlockError> {
        if !self.sets.values().all(|set| seal.admits(&set.header)) {
            return Err(BlockError::BrokenLink);
        }
        if *self.seal.get_or_insert(seal) != seal {
            return Err(BlockError::Equivocation);
        }
        self.check_sealed_root()
    }

    /// Finds the set a place in the block, if it fits what is there.
    fn place(
        &mut self,
        header: SetHeader,
        root: Digest,
        committee: &Committee,
    ) -> Result<&mut PartialSet, BlockError> {
        self.check_links(&header, root)?;
        match self.sets.get(&header.number()) {
            Some(known) if known.root != root => return Err(BlockError::Equivocation),
            // One tree may hold leaves made under several headers, and memory is charged for the first alone.
            Some(known) if known.header != header => return Err(BlockError::MalformedSet),
            Some(_) => {}
            None => {
                self.data_bytes += header.data_bytes();
                let limits = committee.parameters();
                if self.data_bytes > Body::max_data_bytes(limits) || header.number() >= Body::max_sets(limits)
                {
                    return Err(BlockError::TooLarge);
                }
                self.sets.insert(
                    header.number(),
                    PartialSet { header, root, shreds: BTreeMap::new(), whole: None },
                );
                self.check_sealed_root()?;
            }
        }
        self.sets.get_mut(&header.number()).ok_or(BlockError::MalformedSet)
    }

    fn check_links(&self, header: &SetHeader, root: Digest) -> Result<(), BlockError> {
        let number = header.number();
        let before = self.sets.range(..number).next_back().map(|(_, set)| (&set.header, set.root, header));
        let after = self.sets.range(number + 1..).next().map(|(_, set)| (header, root, &set.header));
        let holds = |(earlier, earlier_root, later): (&SetHeader, Digest, &SetHeader)| {
            let adjacent = earlier.number() + 1 == later.number();
            if adjacent { later.follows(earlier, earlier_root) } else { !earlier.is_last }
        };
        let fits =
            before.into_iter().chain(after).all(holds) && self.seal.is_none_or(|seal| seal.admits(header));
        fits.then_some(()).ok_or(BlockError::BrokenLink)
    }

    /// One shred of each set is enough to compute the root that the seal must have.
    fn check_sealed_root(&self) -> Result<(), BlockError> {
        match self.seal {
            Some(seal) if self.sets.len() == seal.set_count as usize && !seal.covers(&self.roots()) => {
                Err(BlockError::BrokenLink)
            }
            _ => Ok(()),
        }
    }

    fn roots(&self) -> Vec<Digest> {
        self.sets.values().map(|set| set.root).collect()
    }

    fn assemble(&self, committee: &Committee) -> Option<Result<ValidatedBlock, BlockError>> {
        let (number, last) = self.sets.last_key_value()?;
        let awaits_seal = last.header.scheme() == BlockIds::Double && self.seal.is_none();
        if awaits_seal
            || !last.header.is_last
            || self.sets.len() != number + 1
            || self.sets.values().any(|set| set.whole.is_none())
        {
            return None;
        }
        let sets = self.sets.values().filter_map(|set| set.whole.clone()).collect();
        Some(ValidatedBlock::from_hashed(Block { sets, seal: self.seal }, self.roots(), None, committee))
    }
}

impl PartialSet {
    fn add_shred(&mut self, shred: Shred, coder: &mut Coder) -> Result<(), BlockError> {
        if self.whole.is_none() {
            self.shreds.insert(shred.position, shred);
        }
        if self.shreds.len() == DATA_SHREDS {
            let shreds = std::mem::take(&mut self.shreds);
            self.whole = Some(coder.recover(self.header, self.root, &shreds).ok_or(BlockError::BadCoding)?);
        }
        Ok(())
    }
}
