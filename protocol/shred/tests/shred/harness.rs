//! Validator 1 proposes, well or badly, and another node assembles.

use bytes::Bytes;
use sheaf_fixtures::{Network, keys};
use sheaf_shred::{
    Assembler, Block, BlockError, DataSet, Parcel, Piece, Progress, Rejected, Seal, SetHeader, Shred,
    Shredder, ValidatedBlock,
};
use sheaf_types::{
    BlockIds, BlockRef, Committee, Digest, Evidence, Parameters, ProposalSignature, Signer, Slot,
    ValidatorIndex,
};

pub const LANE: ValidatorIndex = ValidatorIndex(1);
pub const ME: ValidatorIndex = ValidatorIndex(0);

/// How a slot ended: with a block, or dead.
pub type Outcome = Result<Block, BlockError>;

pub struct Harness {
    pub committee: Committee,
    pub shredder: Shredder,
    pub assembler: Assembler,
    pub decided: Slot,
    pub relayed: Vec<Parcel>,
    pub evidence: Vec<Evidence>,
    pub abandoned: Vec<u64>,
}

pub fn unsealed(sets: Vec<DataSet>) -> Block {
    Block { sets, seal: None }
}

fn assembler(committee: &Committee) -> Assembler {
    let tips: Vec<_> =
        committee.validators().map(|lane| BlockRef::genesis(lane, committee.genesis())).collect();
    Assembler::new(committee.clone(), ME, &tips)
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

    pub fn of(block_ids: BlockIds) -> Self {
        Self::with(Parameters { block_ids, ..Parameters::default() })
    }

    pub fn with(parameters: Parameters) -> Self {
        let committee = Network::new(&[1; 4], parameters).committee;
        let (shredder, assembler) = (Shredder::new(committee.clone()), assembler(&committee));
        Self {
            committee,
            shredder,
            assembler,
            decided: Slot::GENESIS,
            relayed: Vec::new(),
            evidence: Vec::new(),
            abandoned: Vec::new(),
        }
    }

    pub fn forget_all(&mut self) {
        (self.assembler, self.relayed, self.evidence) = (assembler(&self.committee), Vec::new(), Vec::new());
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
            let set = self.encode(header, data);
            chained_root = chained_root.and(set.root());
            sets.push(set);
        }
        sets
    }

    pub fn encode(&mut self, header: SetHeader, data: &[u8]) -> DataSet {
        self.shredder.encode(header, Bytes::copy_from_slice(data)).expect("the data fits the header")
    }

    pub fn sign(&self, header: &SetHeader, root: Digest) -> ProposalSignature {
        keys(header.proposer.0).sign_proposal(&self.committee.proposal_message(
            header.slot,
            header.part(),
            root,
        ))
    }

    /// A valid block for slot 3 of `count` tiny sets, in this network's scheme.
    pub fn valid(&mut self, count: usize) -> Block {
        let sets = self.chain(count, |_, _| {});
        let roots: Vec<_> = sets.iter().filter_map(DataSet::root).collect();
        let header = sets[0].header;
        Block { seal: header.chained_root.is_none().then(|| Seal::new(&header, self.tip().id, &roots)), sets }
    }

    /// The valid block with one set swapped for another, well signed, that the rest do not name.
    pub fn broken_at(&mut self, count: usize, number: usize) -> Block {
        let mut block = self.valid(count);
        let DataSet { mut header, data, .. } = block.sets[number].clone();
        let mut data = data.to_vec();
        match &mut header.chained_root {
            Some(link) if number > 0 => link.0[0] ^= 1,
            _ => data[20] ^= 1,
        }
        block.sets[number] = self.encode(header, &data);
        block
    }

    pub fn signatures(&self, block: &ValidatedBlock) -> Vec<ProposalSignature> {
        let BlockRef { slot, lane, .. } = block.header().block;
        let sign = |(part, root): (u32, &Digest)| {
            keys(lane.0).sign_proposal(&self.committee.proposal_message(slot, part, *root))
        };
        (0..).zip(block.roots()).map(sign).collect()
    }

    pub fn sealed(&self, seal: Seal) -> Piece {
        Piece::Seal(
            seal,
            keys(LANE.0).sign_proposal(&self.committee.proposal_message(seal.slot, 0, seal.id())),
        )
    }

    /// Whole sets, then the seal.
    pub fn direct(&self, block: &Block) -> Vec<Piece> {
        block.sets.iter().map(|set| self.whole(set)).chain(block.seal.map(|seal| self.sealed(seal))).collect()
    }

    /// Every shred, then the seal.
    pub fn scattered(&mut self, block: &Block) -> Vec<Piece> {
        let seal = block.seal.map(|seal| self.sealed(seal));
        block.sets.iter().flat_map(|set| self.shreds(set)).chain(seal).collect()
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
        let mut outcome = None;
        for progress in self.assembler.add(piece, self.decided)? {
            match progress {
                Progress::Started { .. } => {}
                Progress::Relay(parcel) => self.relayed.push(parcel),
                Progress::Equivocation(evidence) => self.evidence.push(evidence),
                Progress::Complete(block) => outcome = Some(Ok(block.block().clone())),
                Progress::Dead { cause, .. } => outcome = Some(Err(cause)),
                Progress::Abandoned { slot, .. } => self.abandoned.push(slot.0),
            }
        }
        Ok(outcome)
    }

    /// Adds genuine pieces, and gives every outcome that they bring about.
    pub fn feed(&mut self, pieces: impl IntoIterator<Item = Piece>) -> Vec<Outcome> {
        let add = |piece| match self.add(piece) {
            Err(Rejected::Stale | Rejected::Redundant) => None,
            result => result.expect("the piece is genuine"),
        };
        pieces.into_iter().filter_map(add).collect()
    }

    pub fn feed_sets<'a>(&mut self, sets: impl IntoIterator<Item = &'a DataSet>) -> Vec<Outcome> {
        let pieces: Vec<_> = sets.into_iter().map(|set| self.whole(set)).collect();
        self.feed(pieces)
    }
}
