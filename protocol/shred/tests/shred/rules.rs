//! What every node must conclude about a lone block, under both schemes for ids.

use sheaf_fixtures::id;
use sheaf_shred::{BlockError, Piece, Rejected, Seal, SetHeader};
use sheaf_types::{BlockIds, Evidence, Slot};

use crate::harness::{Harness, LANE, Outcome};
use crate::tree::reprove;

macro_rules! in_both_schemes {
    ($($test:ident),* $(,)?) => {
        mod chained {
            $(#[test] fn $test() { super::$test(super::Harness::of(super::BlockIds::Chained)) })*
        }
        mod double {
            $(#[test] fn $test() { super::$test(super::Harness::of(super::BlockIds::Double)) })*
        }
    };
}

in_both_schemes!(
    a_piece_of_the_other_scheme_is_dropped_and_kills_nothing,
    an_index_off_the_multiple_of_32_or_past_32736_is_dropped,
    a_broken_link_at_the_first_a_middle_or_the_last_set_kills_the_slot,
    coding_shreds_that_do_not_match_the_data_kill_the_slot,
    a_verdict_does_not_depend_on_the_order_of_arrival,
    valid_then_broken_keeps_the_valid_version,
    broken_then_valid_stays_dead,
    a_broken_version_kills_a_valid_one_that_is_not_yet_whole,
    a_dead_slot_is_still_relayed,
    the_other_version_of_a_dead_slot_is_still_valid_by_its_id,
    two_signed_versions_of_a_set_are_evidence,
    a_parent_may_be_several_slots_back,
    the_id_commits_to_the_parent,
);

const BROKEN: Outcome = Err(BlockError::BrokenLink);

fn a_piece_of_the_other_scheme_is_dropped_and_kills_nothing(mut h: Harness) {
    let valid = h.valid(2);
    let mut other = Harness::of(if valid.seal.is_some() { BlockIds::Chained } else { BlockIds::Double });
    let foreign = other.valid(2);
    for piece in [h.direct(&foreign), h.scattered(&foreign)].concat() {
        assert_eq!(h.add(piece), Err(Rejected::WrongScheme));
    }
    assert_eq!(foreign.validate(&h.committee).err(), Some(BlockError::MalformedSet));
    assert_eq!(h.feed(h.direct(&valid)), [Ok(valid)]);
}

fn an_index_off_the_multiple_of_32_or_past_32736_is_dropped(mut h: Harness) {
    let set = h.valid(2).sets.remove(0);
    for (fec_set_index, verdict) in [
        (31, Err(Rejected::Malformed)),
        (32_768, Err(Rejected::Malformed)),
        (32_736, Ok(Some(Err(BlockError::TooLarge)))),
    ] {
        let set = h.encode(SetHeader { fec_set_index, ..set.header }, &set.data);
        let signature = h.sign(&set.header, set.root().unwrap_or(id('x')));
        assert_eq!(h.add(Piece::Set(set, signature)), verdict, "{fec_set_index}");
    }
}

fn a_broken_link_at_the_first_a_middle_or_the_last_set_kills_the_slot(mut h: Harness) {
    for number in [0, 2, 4] {
        let broken = h.broken_at(5, number);
        h.forget_all();
        assert_eq!(h.feed(h.direct(&broken)), [BROKEN], "set {number}");
        assert_eq!(broken.validate(&h.committee).err(), Some(BlockError::BrokenLink));
    }
    let next = h.build(4, &[1]).block().clone();
    assert_eq!(h.feed(h.direct(&next)), [Ok(next)], "the lane's next slot is spared");
}

fn coding_shreds_that_do_not_match_the_data_kill_the_slot(mut h: Harness) {
    let set = h.small(1);
    let mut shreds = h.split(&set);
    shreds[40].data = vec![0xee; shreds[40].data.len()].into();
    reprove(&mut shreds);
    assert_eq!(h.feed(h.pieces(shreds).drain(16..)), [Err(BlockError::BadCoding)]);
}

fn a_verdict_does_not_depend_on_the_order_of_arrival(mut h: Harness) {
    for seed in 0..150 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let count = rng.usize(2..6);
        let (block, verdict) = match rng.bool() {
            true => (h.valid(count), Ok(h.valid(count))),
            false => (h.broken_at(count, rng.usize(..count)), BROKEN),
        };
        // Some sets come whole as well, and some shreds twice.
        let mut pieces = h.scattered(&block);
        pieces.extend(rng.choose_multiple([h.direct(&block), pieces.clone()].concat(), 40));
        for _ in 0..4 {
            rng.shuffle(&mut pieces);
            h.forget_all();
            assert_eq!(h.feed(pieces.clone()), std::slice::from_ref(&verdict), "seed {seed}");
        }
    }
}

fn valid_then_broken_keeps_the_valid_version(mut h: Harness) {
    let (valid, broken) = (h.valid(3), h.broken_at(3, 1));
    assert_eq!(h.feed([h.direct(&valid), h.direct(&broken)].concat()), [Ok(valid)]);
}

fn broken_then_valid_stays_dead(mut h: Harness) {
    let (valid, broken) = (h.valid(3), h.broken_at(3, 1));
    assert_eq!(h.feed([h.direct(&broken), h.direct(&valid)].concat()), [BROKEN]);
}

fn a_broken_version_kills_a_valid_one_that_is_not_yet_whole(mut h: Harness) {
    let (valid, broken) = (h.valid(3), h.broken_at(3, 1));
    let mut pieces = h.direct(&valid);
    pieces.insert(pieces.len() - 1, h.whole(&broken.sets[1]));
    assert!(matches!(h.feed(pieces)[..], [Err(BlockError::BrokenLink | BlockError::Equivocation)]));
}

fn a_dead_slot_is_still_relayed(mut h: Harness) {
    let broken = h.broken_at(3, 1);
    assert_eq!(h.feed(h.direct(&broken)), [BROKEN]);
    let shreds = h.scattered(&broken);
    assert_eq!(h.feed([shreds.clone(), shreds].concat()), []);
    // One of three relays has a third of each set's 64 shreds, and passes each on once.
    assert!((3 * 21..=3 * 22).contains(&h.relayed.len()), "{}", h.relayed.len());
}

fn the_other_version_of_a_dead_slot_is_still_valid_by_its_id(mut h: Harness) {
    let (valid, broken) = (h.valid(3), h.broken_at(3, 2));
    let mut elsewhere = Harness::of(h.committee.parameters().block_ids);
    let Some(Ok(committed)) = elsewhere.feed(h.direct(&valid)).pop() else { panic!("it is valid") };
    assert_eq!(h.feed(h.direct(&broken)), [BROKEN]);
    let expected = valid.seal.map_or(valid.sets[2].root(), |seal| Some(seal.id()));
    assert_eq!(committed.validate(&h.committee).ok().map(|block| block.header().block.id), expected);
}

fn two_signed_versions_of_a_set_are_evidence(mut h: Harness) {
    let [first, second, third] = [1, 2, 3].map(|size| h.build(1, &[size]).block().clone());
    let (ours, theirs) = (h.scattered(&first), h.scattered(&second));
    assert_eq!(h.feed([&ours[..16], &theirs[..1], &ours[16..]].concat()), [Err(BlockError::Equivocation)]);
    assert_eq!(h.evidence.len(), 1);

    h.forget_all();
    assert_eq!(h.feed([h.direct(&first), h.direct(&first)].concat()), [Ok(first)]);
    assert_eq!(h.evidence, [], "a replay is no second version");
    assert_eq!(h.feed([theirs, h.direct(&third)].concat()), []);
    let [evidence @ Evidence::Block { validator: LANE, slot: Slot(1), .. }] = &h.evidence[..] else {
        panic!("expected one piece of evidence, got {:?}", h.evidence);
    };
    assert_eq!(evidence.verify(&h.committee), Ok(()));
}

fn a_parent_may_be_several_slots_back(mut h: Harness) {
    let parent = h.build(2, &[1]).header().block;
    let child = h.shredder.build(Slot(9), parent, 7, &[]).expect("it is valid").block().clone();
    assert_eq!(h.feed(h.direct(&child)), [Ok(child.clone())]);
    assert_eq!(child.validate(&h.committee).ok().map(|child| child.header().parent), Some(parent));
}

fn the_id_commits_to_the_parent(mut h: Harness) {
    let parents = [[1], [2]].map(|sizes| h.build(2, &sizes).header().block);
    let ids = parents
        .map(|parent| h.shredder.build(Slot(3), parent, 7, &[]).expect("it is valid").header().block.id);
    assert_ne!(ids[0], ids[1]);
}

#[test]
fn a_block_waits_for_its_seal_which_nobody_else_can_alter() {
    let mut h = Harness::of(BlockIds::Double);
    let valid = h.valid(3);
    let mut pieces = h.direct(&valid);
    let Some(Piece::Seal(seal, signature)) = pieces.pop() else { panic!("the seal comes last") };
    assert_eq!(h.feed(pieces), []);
    for altered in [
        Seal { parent_id: id('x'), ..seal },
        Seal { parent_offset: 1, ..seal },
        Seal { set_count: 2, ..seal },
        Seal { sets_root: id('x'), ..seal },
    ] {
        assert_eq!(h.add(Piece::Seal(altered, signature)), Err(Rejected::Forged));
    }
    assert_eq!(h.add(Piece::Seal(Seal { set_count: 0, ..seal }, signature)), Err(Rejected::Malformed));
    assert_eq!(h.feed([Piece::Seal(seal, signature)]), [Ok(valid)]);
}

#[test]
fn a_seal_that_disagrees_with_its_sets_kills_the_slot_whichever_comes_first() {
    let mut h = Harness::of(BlockIds::Double);
    let mut block = h.valid(3);
    let seal = block.seal.unwrap();
    for wrong in
        [Seal { set_count: 2, ..seal }, Seal { set_count: 4, ..seal }, Seal { parent_offset: 1, ..seal }]
    {
        block.seal = Some(wrong);
        let mut pieces = h.direct(&block);
        for _ in 0..2 {
            h.forget_all();
            assert_eq!(h.feed(pieces.clone()), [BROKEN], "{wrong:?}");
            pieces.reverse();
        }
        assert_eq!(block.clone().validate(&h.committee).err(), Some(BlockError::BrokenLink));
    }
    block.seal = None;
    assert_eq!(block.validate(&h.committee).err(), Some(BlockError::BrokenLink));
}
