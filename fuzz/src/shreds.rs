//! Pieces of blocks on their way through an assembler, and whole blocks from repair.

use std::sync::LazyLock;

use bytes::Bytes;
use sheaf_shred::{Assembler, Block, Piece, Progress, Shredder};
use sheaf_types::{BlockIds, Committee, Slot, ValidatorIndex, decode, encode};

use crate::credulous::{PROPOSAL_SIGNATURE, committee};

static COMMITTEES: LazyLock<[Committee; 2]> =
    LazyLock::new(|| [BlockIds::Chained, BlockIds::Double].map(committee));

/// Which scheme of ids, some frames, and perhaps a block.
type Input = (bool, Vec<Bytes>, Option<Block>);

pub fn run(bytes: &[u8]) -> bool {
    let Ok((is_double, frames, repaired)) = decode::<Input>(bytes) else { return false };
    let committee = &COMMITTEES[usize::from(is_double)];
    let mut assembler = Assembler::new(committee.clone(), ValidatorIndex(0), &committee.opening_tips());
    let pieces = frames.iter().filter_map(Piece::decode);
    let assembled = pieces
        .flat_map(|piece| assembler.add(piece, Slot::GENESIS).unwrap_or_default())
        .filter_map(|progress| if let Progress::Complete(block) = progress { Some(*block) } else { None });
    let blocks = assembled.chain(repaired.and_then(|block| block.validate(committee).ok()));
    blocks.map(|block| block.body().transactions().count()).sum::<usize>() > 0
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds: Vec<Input> = Vec::new();
    for (is_double, committee) in [false, true].into_iter().zip(&*COMMITTEES) {
        let (mut shredder, parent) = (Shredder::new(committee.clone()), committee.opening_tips()[1]);
        let block = shredder.build(Slot(1), parent, 7, &["a=1".into(), "b=2".into()]).expect("it is valid");
        let whole: Vec<Piece> = block.pieces(&vec![PROPOSAL_SIGNATURE; block.roots().len()]).collect();
        let shreds = shredder.split(&block.block().sets[0]).expect("it is valid").into_iter().step_by(2);
        let shreds = shreds.map(|shred| Piece::Shred(shred.into(), PROPOSAL_SIGNATURE));
        let frame = |piece: Piece| Bytes::from(encode(&piece));
        seeds.push((is_double, shreds.chain(whole[1..].iter().cloned()).map(frame).collect(), None));
        seeds.push((is_double, whole.into_iter().map(frame).collect(), None));
        seeds.push((is_double, Vec::new(), Some(block.block().clone())));
    }
    seeds.iter().map(encode).collect()
}
