use sheaf_shred::{
    BlockError, DataSet, MAX_BLOCK_TRANSACTIONS, MAX_SET_BYTES, Rejected, SetHeader, max_encoded_block_bytes,
};
use sheaf_types::{MAX_TRANSACTION_BYTES, Parameters, Slot, ValidatorIndex, encode};

use crate::harness::{Harness, transactions, unsealed};
use crate::tree::reprove;

const MIB: usize = 1 << 20;

fn tight() -> Harness {
    Harness::with(Parameters {
        max_block_bytes: MIB as u64,
        max_lane_bytes: MIB as u64,
        ..Parameters::default()
    })
}

/// A set of the largest size that is not its block's last.
fn large(h: &mut Harness, slot: u64, number: u32) -> DataSet {
    let header = h.small(slot).header;
    let header = SetHeader { fec_set_index: 32 * number, shred_size: 32 << 10, is_last: false, ..header };
    h.encode(header, &vec![0; MAX_SET_BYTES])
}

#[test]
fn a_body_must_be_exactly_what_an_honest_proposer_writes() {
    // The index's length, the timestamp, the count, one transaction's length, its 100 bytes, and padding.
    const LENGTH: usize = 13;
    let changes: [fn(&mut Vec<u8>); 6] = [
        |data| data[3] = 0xff,
        |data| data[0] += 1,
        |data| data[LENGTH] = 200,
        |data| data[127] = 1,
        |data| data.extend([0; 64]),
        |data| *data = [&data[..LENGTH], &[0; 64 - LENGTH]].concat(),
    ];
    let mut h = Harness::new();
    let valid = h.small(1);
    for (case, change) in changes.into_iter().enumerate() {
        let mut data = valid.data.to_vec();
        change(&mut data);
        let set = h.encode(SetHeader { shred_size: data.len() as u32 / 32, ..valid.header }, &data);
        h.forget_all();
        assert_eq!(h.feed_sets([&set]), [Err(BlockError::MalformedBody)], "case {case}");
    }
}

#[test]
fn a_block_over_a_limit_cannot_be_built() {
    let mut h = tight();
    let tip = h.tip();
    let mut build = |slot, sizes: &[usize]| h.shredder.build(Slot(slot), tip, 0, &transactions(sizes)).err();
    assert_eq!(build(1, &[MIB / 2, MIB / 2 + 1]), Some(BlockError::TooLarge));
    assert_eq!(build(1, &[MAX_TRANSACTION_BYTES + 1]), Some(BlockError::MalformedBody));
    assert_eq!(build(1, &vec![1; MAX_BLOCK_TRANSACTIONS + 1]), Some(BlockError::MalformedBody));
    assert_eq!(build(0, &[1]), Some(BlockError::MalformedSet));
}

#[test]
fn the_largest_block_assembles_and_fits_the_stated_size() {
    let mut h = tight();
    let block = h.build(1, &vec![MIB / MAX_BLOCK_TRANSACTIONS; MAX_BLOCK_TRANSACTIONS]).block().clone();
    assert!(encode(&block).len() <= max_encoded_block_bytes(h.committee.parameters()));
    assert!(h.feed_sets(&block.sets) == [Ok(block)]);
}

#[test]
fn a_block_of_the_most_sets_is_valid_and_one_more_is_too_many() {
    let mut h = tight();
    let (block, parameters) = (unsealed(h.chain(8, |_, _| {})), h.committee.parameters());
    let largest_data = MIB + 4 * MAX_BLOCK_TRANSACTIONS + 64;
    assert!(encode(&block).len() - 8 * 64 + largest_data <= max_encoded_block_bytes(parameters));
    assert!(block.validate(&h.committee).is_ok());

    let sets = h.chain(9, |_, _| {});
    let shreds = h.shreds(&sets[8]);
    assert_eq!((h.feed(shreds), h.relayed.len()), (vec![Err(BlockError::TooLarge)], 0));
    assert_eq!(unsealed(sets).validate(&h.committee).err(), Some(BlockError::TooLarge));
}

#[test]
fn a_slot_dies_as_soon_as_its_sets_promise_too_much() {
    let mut h = tight();
    let shreds = [0, 2].map(|number| {
        let set = large(&mut h, 1, number);
        h.shreds(&set).remove(0)
    });
    assert_eq!(h.feed(shreds), [Err(BlockError::TooLarge)]);
}

#[test]
fn large_shreds_cannot_hide_in_the_tree_of_a_set_that_claims_to_be_small() {
    let mut h = Harness::new();
    let (small, large) = (h.small(1), large(&mut h, 1, 0));
    let mut shreds = [&h.split(&small)[..1], &h.split(&large)[1..]].concat();
    reprove(&mut shreds);
    assert_eq!(h.feed(h.pieces(shreds).drain(..2)), [Err(BlockError::MalformedSet)]);
}

#[test]
fn a_lane_that_fills_its_buffer_loses_its_own_oldest_slots_and_nobody_elses() {
    let mut h = tight();
    let own = h.small(1);
    let neighbours = h.encode(SetHeader { proposer: ValidatorIndex(2), ..own.header }, &own.data);
    let mut shreds = h.shreds(&neighbours);
    h.feed(shreds.drain(..31));

    let unfinished = [1, 2, 3].map(|slot| large(&mut h, slot, 0));
    assert_eq!(h.feed_sets(&unfinished), []);
    assert_eq!(h.abandoned, [1, 2]);
    assert_eq!(h.feed(shreds.pop()), [Ok(unsealed(vec![neighbours]))]);
}

#[test]
fn unfinished_blocks_from_far_ahead_do_not_shut_out_the_slots_before_them() {
    let mut h = tight();
    let (unfinished, current) = ([62, 63, 64].map(|slot| large(&mut h, slot, 0)), h.small(1));
    h.feed_sets(&unfinished);
    assert_eq!(h.feed_sets([&current]), [Ok(unsealed(vec![current.clone()]))]);
}

#[test]
fn a_dead_slot_remembers_no_more_parts_than_prove_it_too_large() {
    let mut h = tight();
    let sets = h.chain(11, |_, _| {});
    assert_eq!(h.feed_sets(&sets[..10]), [Err(BlockError::TooLarge)]);
    assert_eq!(h.add(h.whole(&sets[10])), Err(Rejected::Redundant));
}

#[test]
fn a_lane_remembers_a_bounded_number_of_slots_and_never_completes_one_twice() {
    let mut h = Harness::new();
    let first = h.small(1);
    let shreds = h.shreds(&first);
    let kept = 2 * h.committee.parameters().lookahead();
    h.decided = Slot(2 * kept);
    h.feed([shreds[0].clone()]);
    let sets: Vec<_> = (2..=2 * kept).map(|slot| h.small(slot)).collect();
    let (fitting, rest) = sets.split_at(kept as usize - 1);
    assert_eq!(h.feed_sets(fitting).len(), fitting.len());
    assert_eq!(h.add(shreds[1].clone()), Ok(None));
    assert_eq!(h.feed_sets(rest).len(), rest.len());
    assert_eq!(h.add(shreds[2].clone()), Err(Rejected::Stale));
    assert_eq!(h.feed_sets(&sets), []);
}

#[test]
fn unfinished_blocks_take_little_room_and_are_freed_though_their_lane_falls_silent() {
    let mut h = Harness::new();
    let unfinished: Vec<_> = (1..=60).map(|slot| large(&mut h, slot, 0)).collect();
    h.feed_sets(&unfinished);
    assert!((30 * MIB..36 * MIB).contains(&h.assembler.memory_bytes()));
    h.decided = Slot(60 + 2 * h.committee.parameters().lookahead());
    let own = h.small(h.decided.0);
    let neighbours = h.encode(SetHeader { proposer: ValidatorIndex(2), ..own.header }, &own.data);
    h.feed_sets(&[neighbours]);
    assert!(h.assembler.memory_bytes() < MIB);
}

#[test]
fn with_deferred_lanes_tiny_transactions_fill_a_block_sooner() {
    let mut h = Harness::with(Parameters::for_new_network());
    let parent = h.committee.opening_tips()[1];
    let mut build = |count| h.shredder.build(Slot(1), parent, 0, &transactions(&vec![1; count])).err();
    assert_eq!([build(16_384), build(16_385)], [None, Some(BlockError::TooLarge)]);
}
