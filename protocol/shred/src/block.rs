//! Whole blocks.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{
    BlockHeader, BlockIds, BlockRef, Committee, Digest, Epoch, Parameters, ProposalSignature, ValidatorIndex,
};

use crate::{Body, DataSet, Parcel, Piece, RelayTree, Seal, Shred};

/// A set's header, coding root and data length, or a seal, rounded up.
const SET_OVERHEAD_BYTES: usize = 128;

/// A block as it is stored and repaired. Its id vouches for it, so it carries no signatures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub sets: Vec<DataSet>,
    /// With `double` ids, and only then.
    pub seal: Option<Seal>,
}

/// Why a block is invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BlockError {
    #[error("an FEC set is malformed")]
    MalformedSet,
    #[error("its FEC sets do not form one chain")]
    BrokenLink,
    #[error("its proposer signed two versions of it")]
    Equivocation,
    #[error("its coding shreds do not match its data")]
    BadCoding,
    #[error("it has more data, transactions or FEC sets than `max_block_bytes` allows")]
    TooLarge,
    #[error("its data is not a list of transactions")]
    MalformedBody,
    /// Only the replica can tell this, as it takes the lane's other blocks.
    #[error("it names a parent other than the block that its proposer sent for that slot")]
    WrongParent,
}

/// The size that no valid [`Block`] exceeds in BCS.
pub fn max_encoded_block_bytes(parameters: &Parameters) -> usize {
    Body::max_data_bytes(parameters) + (Body::max_sets(parameters) + 1) * SET_OVERHEAD_BYTES
}

impl Block {
    /// Hashes the whole block, and checks its chain and its body. Anyone can make a valid block in any
    /// lane, so one from a peer counts only if its [`BlockRef`] is one that was asked for.
    pub fn validate(self, committee: &Committee) -> Result<ValidatedBlock, BlockError> {
        let roots =
            self.sets.iter().map(DataSet::root).collect::<Option<_>>().ok_or(BlockError::MalformedSet)?;
        ValidatedBlock::from_hashed(self, roots, None, committee)
    }

    /// The body of a block that was validated before it was stored.
    pub fn body(&self) -> Option<Body> {
        Body::read(&self.data())
    }

    /// The parent of a block that was validated before it was stored.
    pub fn parent(&self) -> Option<BlockRef> {
        let first = &self.sets.first()?.header;
        let id = first.chained_root.or(self.seal.map(|seal| seal.parent_id))?;
        Some(BlockRef { slot: first.slot - first.parent_offset, lane: first.proposer, id })
    }

    /// Checks that the sets, whose roots are `roots`, are one block. Gives its id and its parent's.
    fn check_links(&self, roots: &[Digest]) -> Option<(Digest, Digest)> {
        let (first, last) = (&self.sets.first()?.header, &self.sets.last()?.header);
        let linked = |(pair, root): (&[DataSet], &Digest)| pair[1].header.follows(&pair[0].header, *root);
        if first.number() != 0 || !last.is_last || !self.sets.windows(2).zip(roots).all(linked) {
            return None;
        }
        match (&self.seal, first.scheme()) {
            (None, BlockIds::Chained) => Some((*roots.last()?, first.chained_root?)),
            (Some(seal), BlockIds::Double) => {
                (seal.admits(last) && seal.covers(roots)).then(|| (seal.id(), seal.parent_id))
            }
            _ => None,
        }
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
    /// Each set's 64 shreds, in a block that this node built for relaying.
    pub(crate) shreds: Vec<Vec<Shred>>,
}

impl ValidatedBlock {
    /// `roots` must be those of `block`'s sets, and `joined` their data, if it is at hand in one piece.
    pub(crate) fn from_hashed(
        mut block: Block,
        roots: Vec<Digest>,
        joined: Option<Bytes>,
        committee: &Committee,
    ) -> Result<Self, BlockError> {
        let first = block.sets.first().ok_or(BlockError::BrokenLink)?.header;
        if first.epoch != committee.epoch()
            || !committee.contains(first.proposer)
            || first.scheme() != committee.parameters().block_ids
        {
            return Err(BlockError::MalformedSet);
        }
        let (id, parent_id) = block.check_links(&roots).ok_or(BlockError::BrokenLink)?;
        let mut data = joined.unwrap_or_else(|| block.data());
        let body = Body::read(&data).ok_or(BlockError::MalformedBody)?;
        let payload_bytes = body.payload().len() as u64;
        let limits = committee.parameters();
        if payload_bytes > limits.max_block_bytes
            || body.transactions().len() > Body::max_transactions(limits)
            || block.sets.len() > Body::max_sets(limits)
        {
            return Err(BlockError::TooLarge);
        }
        if !body.observations().are_well_formed(first.proposer, committee) {
            return Err(BlockError::MalformedBody);
        }
        // Point the sets into the joined data, so that the block is held once.
        for set in &mut block.sets {
            set.data = data.split_to(set.data.len());
        }
        let header = BlockHeader {
            block: BlockRef { slot: first.slot, lane: first.proposer, id },
            parent: BlockRef { slot: first.slot - first.parent_offset, lane: first.proposer, id: parent_id },
            timestamp_ms: body.timestamp_ms(),
            payload_bytes,
            observations: body.observations().clone(),
        };
        let roots = block.seal.map(|_| id).into_iter().chain(roots).collect();
        Ok(Self { block, roots, header, body, shreds: Vec::new() })
    }

    pub fn epoch(&self) -> Epoch {
        self.block.sets[0].header.epoch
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

    /// What the proposer signs, by part: the seal's root if there is one, then each set's.
    pub fn roots(&self) -> &[Digest] {
        &self.roots
    }

    /// The block as it is sent straight to a peer: data shreds only, and the seal last.
    pub fn pieces(&self, signatures: &[ProposalSignature]) -> impl Iterator<Item = Piece> {
        let sets = self.block.sets.iter().zip(self.set_signatures(signatures));
        sets.map(|(set, signature)| Piece::Set(set.clone(), *signature)).chain(self.seal_piece(signatures))
    }

    /// What to send, and to whom, for the block to reach every validator by the route it was built for.
    pub fn dispatch(&self, signatures: &[ProposalSignature], committee: &Committee) -> Vec<Parcel> {
        let proposer = self.header.block.lane;
        let peers: Vec<ValidatorIndex> = committee.validators().filter(|peer| *peer != proposer).collect();
        let to_all = |piece| Parcel { to: peers.clone(), piece };
        if self.shreds.is_empty() {
            return self.pieces(signatures).map(to_all).collect();
        }
        let mut parcels = Vec::new();
        for ((set, shreds), signature) in
            self.block.sets.iter().zip(&self.shreds).zip(self.set_signatures(signatures))
        {
            let tree = RelayTree::new(&set.header, committee);
            parcels.extend(shreds.iter().map(|shred| Parcel {
                to: tree.children(proposer, shred.position, committee),
                piece: Piece::Shred(Box::new(shred.clone()), *signature),
            }));
        }
        // A seal is smaller than a shred's proof, so it is not worth a tree.
        parcels.extend(self.seal_piece(signatures).map(to_all));
        parcels
    }

    fn set_signatures<'a>(
        &self,
        signatures: &'a [ProposalSignature],
    ) -> impl Iterator<Item = &'a ProposalSignature> {
        signatures.iter().skip(self.block.seal.iter().count())
    }

    fn seal_piece(&self, signatures: &[ProposalSignature]) -> Option<Piece> {
        Some(Piece::Seal(self.block.seal?, *signatures.first()?))
    }
}
