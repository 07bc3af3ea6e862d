//! Validator 1 proposes, well or badly, and another node assembles.

use bytes::Bytes;
use sheaf_fixtures::{Network, keys};
use sheaf_shred::{
    Assembler, Block, BlockError, DataSet, Piece, Progress, Rejected, SetHeader, Shred, Shredder,
    ValidatedBlock,
};
use sheaf_types::{BlockRef, Committee, Digest, Parameters, ProposalSignature, Signer, Slot, ValidatorIndex};

pub const LANE: ValidatorIndex = ValidatorIndex(1);

/// How a slot ended: with a block, or dead.
pub type Outcome = Result<Block, BlockError>;

pub struct Harness {
    pub committee: Committee,
    pub shredder: Shredder,
    pub assembler: Assembler,
    pub decided: Slot,
}

fn assembler(committee: &Committee) -> Assembler {
    let tips: Vec<_> =
        committee.validators().map(|lane| BlockRef::genesis(lane, committee.genesis())).collect();
    Assembler::new(committee.clone(), &tips)
}

pub fn transactions(sizes: &[usize]) -> Vec<Bytes> {
    let mut noise = blake3::Hasher::new().finalize_xof();
    let transaction = |size: &usize| {
        let mut bytes = vec![0; *size];
        noise.fill(&mut bytes);
        bytes.into()
    };
    sizes.iter().map(transaction).collect()
}

impl Harness {
    pub fn new() -> Self {
        Self::with(Parameters::default())
    }

    pub fn with(parameters: Parameters) -> Self {
        let committee = Network::new(&[1; 4], parameters).committee;
        let (shredder, assembler) = (Shredder::new(committee.clone()), assembler(&committee));
        Self { committee, shredder, assembler, decided: Slot::GENESIS }
    }

    pub fn forget_all(&mut self) {
        self.assembler = assembler(&self.committee);
    }

    pub fn tip(&self) -> BlockRef {
        BlockRef::genesis(LANE, self.committee.genesis())
    }

    pub fn build(&mut self, slot: u64, sizes: &[usize]) -> ValidatedBlock {
        self.shredder.build(Slot(slot), self.tip(), 7, &transactions(sizes)).expect("the block is valid")
    }

    /// A block of one small set.
    pub fn small(&mut self, slot: u64) -> DataSet {
        self.build(slot, &[100]).block().sets[0].clone()
    }

    /// A block for slot 3 of `count` tiny sets. `tamper` may change each header before the next set is
    /// chained to it.
    pub fn chain(&mut self, count: usize, tamper: impl Fn(usize, &mut SetHeader)) -> Vec<DataSet> {
        let whole = self.build(3, &[64 * count - 32]).block().sets[0].clone();
        let (mut sets, mut chained_root) = (Vec::new(), whole.header.chained_root);
        for (number, data) in whole.data.chunks(64).enumerate() {
            let (fec_set_index, is_last) = (32 * number as u32, number + 1 == count);
            let mut header =
                SetHeader { fec_set_index, shred_size: 2, is_last, chained_root, ..whole.header };
            tamper(number, &mut header);
            let set = self.seal(header, data);
            chained_root = set.root().expect("the set is well formed");
            sets.push(set);
        }
        sets
    }

    pub fn seal(&mut self, header: SetHeader, data: &[u8]) -> DataSet {
        self.shredder.seal(header, Bytes::copy_from_slice(data)).expect("the data fits the header")
    }

    pub fn sign(&self, header: &SetHeader, root: Digest) -> ProposalSignature {
        keys(header.proposer.0).sign_proposal(&self.committee.proposal_message(header.slot, root))
    }

    pub fn whole(&self, set: &DataSet) -> Piece {
        Piece::Set(set.clone(), self.sign(&set.header, set.root().expect("the set is well formed")))
    }

    pub fn split(&mut self, set: &DataSet) -> Vec<Shred> {
        self.shredder.split(set).expect("the set is well formed")
    }

    /// Signs the root to which the first of the shreds leads.
    pub fn pieces(&self, shreds: Vec<Shred>) -> Vec<Piece> {
        let signature = self.sign(&shreds[0].header, shreds[0].root().expect("the shred is well formed"));
        shreds.into_iter().map(|shred| Piece::Shred(Box::new(shred), signature)).collect()
    }

    pub fn shreds(&mut self, set: &DataSet) -> Vec<Piece> {
        let shreds = self.split(set);
        self.pieces(shreds)
    }

    pub fn add(&mut self, piece: Piece) -> Result<Option<Outcome>, Rejected> {
        Ok(self.assembler.add(piece, self.decided)?.into_iter().find_map(|progress| match progress {
            Progress::Started { .. } => None,
            Progress::Complete(block) => Some(Ok(block.block().clone())),
            Progress::Dead { cause, .. } => Some(Err(cause)),
        }))
    }

    /// Adds genuine pieces, and gives every outcome that they bring about.
    pub fn feed(&mut self, pieces: impl IntoIterator<Item = Piece>) -> Vec<Outcome> {
        let add = |piece| match self.add(piece) {
            Err(Rejected::Stale) => None,
            result => result.expect("the piece is genuine"),
        };
        pieces.into_iter().filter_map(add).collect()
    }

    pub fn feed_sets<'a>(&mut self, sets: impl IntoIterator<Item = &'a DataSet>) -> Vec<Outcome> {
        let pieces: Vec<_> = sets.into_iter().map(|set| self.whole(set)).collect();
        self.feed(pieces)
    }
}
