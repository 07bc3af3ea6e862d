use sheaf_fixtures::assert_encoding;
use sheaf_shred::{BlockError, MAX_SET_BYTES, Piece, Progress};
use sheaf_types::{BlockHeader, BlockIds, BlockRef, MAX_TRANSACTION_BYTES, Slot};

use crate::harness::{Harness, LANE, transactions, unsealed};
use crate::tree::reprove;

#[test]
fn a_block_sent_as_whole_sets_arrives_as_it_was_built() {
    // With its 17 bytes of index, a lone transaction of this size exactly fills a set.
    let exact = MAX_SET_BYTES - 17;
    let mut h = Harness::new();
    let cases: [(&[usize], usize); 6] = [
        (&[], 1),
        (&[1], 1),
        (&[512; 300], 1),
        (&[exact], 1),
        (&[exact + 1], 2),
        (&[MAX_TRANSACTION_BYTES; 4], 5),
    ];
    for (slot, (sizes, sets)) in (1..).zip(cases) {
        let built = h.build(slot, sizes);
        let signatures = h.signatures(&built);
        let progress: Vec<_> = built
            .pieces(&signatures)
            .flat_map(|piece| h.assembler.add(piece, Slot::GENESIS).unwrap())
            .collect();
        let [Progress::Started { lane: LANE, slot: started }, Progress::Complete(block)] = &progress[..]
        else {
            panic!("slot {slot} did not start once and complete once");
        };
        let header = BlockHeader {
            observations: Default::default(),
            block: BlockRef { slot: Slot(slot), lane: LANE, id: built.roots()[sets - 1] },
            parent: h.tip(),
            timestamp_ms: 7,
            payload_bytes: sizes.iter().sum::<usize>() as u64,
        };
        assert_eq!((*started, block.header(), block.roots().len()), (Slot(slot), &header, sets));
        assert!(block.body().transactions().eq(&transactions(sizes)));
        assert!(block.block().body().unwrap().transactions().eq(&transactions(sizes)));
        assert_eq!(block.block().clone().validate(&h.committee).unwrap().header(), &header);
    }
}

#[test]
fn any_32_shreds_give_the_set_and_31_do_not() {
    let mut h = Harness::new();
    for seed in 0..100 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let block = h.build(1, &[rng.usize(1..20_000)]).block().clone();
        let mut shreds = h.shreds(&block.sets[0]);
        match seed {
            0 => {}
            1 => shreds.reverse(),
            _ => rng.shuffle(&mut shreds),
        }
        h.forget_all();
        assert_eq!(h.feed([&shreds[..31], &shreds[..31]].concat()), [], "seed {seed}");
        assert_eq!(h.feed([shreds[31].clone()]), [Ok(block)], "seed {seed}");
    }
}

#[test]
fn shreds_and_whole_sets_count_alike_in_any_order() {
    let mut h = Harness::new();
    let sets = h.chain(3, |_, _| {});
    let mut pieces = [&h.shreds(&sets[0])[20..52], &h.shreds(&sets[1])[..9], &h.shreds(&sets[2])].concat();
    pieces.push(h.whole(&sets[1]));
    for seed in 0..20 {
        fastrand::Rng::with_seed(seed).shuffle(&mut pieces);
        h.forget_all();
        assert_eq!(h.feed(pieces.clone()), [Ok(unsealed(sets.clone()))], "seed {seed}");
    }
}

#[test]
fn coding_shreds_that_do_not_match_the_data_kill_the_slot_of_whoever_decodes() {
    let mut h = Harness::new();
    let set = h.small(1);
    let mut shreds = h.split(&set);
    shreds[63].data = vec![0xee; shreds[63].data.len()].into();
    reprove(&mut shreds);
    let pieces = h.pieces(shreds);
    for (range, why) in [(32..64, "with the bad shred"), (1..33, "without it")] {
        h.forget_all();
        assert_eq!(h.feed(pieces[range].to_vec()), [Err(BlockError::BadCoding)], "{why}");
    }
    h.forget_all();
    let outcomes = h.feed(pieces[..32].to_vec());
    assert!(matches!(&outcomes[..], [Ok(block)] if block.sets[0].data == set.data), "a block is its data");
}

#[test]
fn proofs_match_a_plain_tree_over_the_shreds() {
    let mut h = Harness::new();
    let set = h.small(1);
    let mut shreds = h.split(&set);
    reprove(&mut shreds);
    assert_eq!(shreds, h.split(&set));
    assert!(shreds.iter().all(|shred| shred.root() == set.root()));
}

#[test]
fn blocks_and_pieces_keep_their_encodings_and_ids() {
    let mut h = Harness::new();
    let built = h.build(2, &[3, 5000]);
    let set = &built.block().sets[0];
    assert_encoding(built.block(), "62b4a68ff0cf51ec");
    assert_encoding(&built.header().block, "f6d7e0227f8727a7");
    let sealed = Harness::of(BlockIds::Double).build(2, &[3, 5000]);
    assert_encoding(&(sealed.block().clone(), sealed.header().block), "7dd830c1a9639bd4");
    assert_encoding::<Piece>(&h.whole(set), "5682f535d94e072c");
    assert_encoding::<Piece>(&h.shreds(set)[40], "2b6c9171c52f0f3e");
}
