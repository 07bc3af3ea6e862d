//! Whole blocks.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{BlockHeader, BlockRef, Committee, Digest, Parameters, ProposalSignature};

use crate::set::MAX_SETS;
use crate::{Body, DataSet, Piece};

/// A set's header, coding root and data length, rounded up.
const SET_OVERHEAD_BYTES: usize = 128;

/// A block as it is stored and repaired. Its id vouches for it, so it carries no signatures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub sets: Vec<DataSet>,
}

/// Why a block is invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("an FEC set is malformed")]
    MalformedSet,
    #[error("its FEC sets do not form one chain")]
    BrokenLink,
    #[error("its coding shreds do not match its data")]
    BadCoding,
    #[error("it is larger than `max_block_bytes`")]
    TooLarge,
    #[error("its data is not a list of transactions")]
    MalformedBody,
}

/// The size that no valid [`Block`] exceeds in BCS.
pub fn max_encoded_block_bytes(parameters: &Parameters) -> usize {
    Body::max_data_bytes(parameters) + MAX_SETS * SET_OVERHEAD_BYTES
}

impl Block {
    /// Hashes the whole block, and checks its chain and its body. Anyone can make a valid block in any
    /// lane, so one from a peer counts only if its [`BlockRef`] is one that was asked for.
    pub fn validate(self, committee: &Committee) -> Result<ValidatedBlock, BlockError> {
        let roots =
            self.sets.iter().map(DataSet::root).collect::<Option<_>>().ok_or(BlockError::MalformedSet)?;
        ValidatedBlock::from_hashed(self, roots, committee)
    }

    /// The body of a block that was validated before it was stored.
    pub fn body(&self) -> Option<Body> {
        Body::read(&self.data())
    }

    fn data(&self) -> Bytes {
        match &self.sets[..] {
            [only] => only.data.clone(),
            sets => sets.iter().map(|set| &set.data[..]).collect::<Vec<_>>().concat().into(),
        }
    }
}

/// A block that is complete, and valid in itself. Whether it continues its lane is the ledger's question.
pub struct ValidatedBlock {
    block: Block,
    roots: Vec<Digest>,
    header: BlockHeader,
    body: Body,
}

impl ValidatedBlock {
    /// `roots` must be those of `block`'s sets.
    pub(crate) fn from_hashed(
        mut block: Block,
        roots: Vec<Digest>,
        committee: &Committee,
    ) -> Result<Self, BlockError> {
        let (Some(first), Some(last), Some(id)) = (block.sets.first(), block.sets.last(), roots.last())
        else {
            return Err(BlockError::BrokenLink);
        };
        let (first, last) = (first.header, last.header);
        if first.epoch != committee.epoch() || !committee.contains(first.proposer) {
            return Err(BlockError::MalformedSet);
        }
        let linked = |(pair, root): (&[DataSet], &Digest)| pair[1].header.follows(&pair[0].header, *root);
        if first.number() != 0 || !last.is_last || !block.sets.windows(2).zip(&roots).all(linked) {
            return Err(BlockError::BrokenLink);
        }
        let mut data = block.data();
        let body = Body::read(&data).ok_or(BlockError::MalformedBody)?;
        let payload_bytes = body.payload().len() as u64;
        if payload_bytes > committee.parameters().max_block_bytes {
            return Err(BlockError::TooLarge);
        }
        // Point the sets into the joined data, so that the block is held once.
        for set in &mut block.sets {
            set.data = data.split_to(set.data.len());
        }
        let header = BlockHeader {
            block: BlockRef { slot: first.slot, lane: first.proposer, id: *id },
            parent: BlockRef {
                slot: first.slot - first.parent_offset,
                lane: first.proposer,
                id: first.chained_root,
            },
            timestamp_ms: body.timestamp_ms(),
            payload_bytes,
        };
        Ok(Self { block, roots, header, body })
    }

    pub fn header(&self) -> &BlockHeader {
        &self.header
    }

    pub fn body(&self) -> &Body {
        &self.body
    }

    pub fn block(&self) -> &Block {
        &self.block
    }

    /// What the proposer signs, one for each set.
    pub fn roots(&self) -> &[Digest] {
        &self.roots
    }

    /// The block as it is sent straight to a peer: data shreds only.
    pub fn pieces(&self, signatures: Vec<ProposalSignature>) -> impl Iterator<Item = Piece> {
        self.block.sets.iter().zip(signatures).map(|(set, signature)| Piece::Set(set.clone(), signature))
    }
}
