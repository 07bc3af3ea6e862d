use std::ops::RangeInclusive;

use sheaf_ledger::{Lanes, Verdict};
use sheaf_types::{BlockRef, Slot, ValidatorIndex};

use crate::harness::{MIB, block, deliver, header, slot_end, small_committee};

/// New lanes, and lane 0's tip.
fn fresh() -> (Lanes, BlockRef) {
    let lanes = Lanes::new(&small_committee(), &[]);
    let tip = lanes.tips()[0];
    (lanes, tip)
}

/// Inserts a chain of empty blocks named `a`.
fn extend(lanes: &mut Lanes, mut parent: BlockRef, slots: RangeInclusive<u64>) {
    for slot in slots {
        lanes.insert(header(block(slot, 'a'), parent, 0));
        parent = block(slot, 'a');
    }
}

fn close(lanes: &mut Lanes, slots: RangeInclusive<u64>) {
    slots.for_each(|slot| lanes.close_slot(Slot(slot)));
}

#[test]
fn a_block_is_ready_once_its_ancestors_back_to_the_tip_are_here() {
    let (mut lanes, tip) = fresh();
    lanes.insert(header(block(2, 'b'), block(1, 'a'), 0));
    assert_eq!(lanes.judge(block(2, 'b')), Some(Verdict::Missing(block(1, 'a'))));
    lanes.insert(header(block(1, 'a'), tip, 0));
    assert_eq!(lanes.judge(block(2, 'b')), Some(Verdict::Ready));
}

#[test]
fn a_block_is_not_judged_until_the_slot_a_pipeline_before_it_is_delivered() {
    let (mut lanes, tip) = fresh();
    extend(&mut lanes, tip, 3..=3);
    assert_eq!(lanes.judge(block(3, 'a')), None);
    close(&mut lanes, 1..=1);
    assert_eq!(lanes.judge(block(3, 'a')), Some(Verdict::Ready));
}

#[test]
fn a_broken_link_across_slots_kills_the_child_and_spares_the_parent() {
    let (mut lanes, tip) = fresh();
    lanes.insert(header(block(1, 'a'), tip, 0));
    lanes.insert(header(block(2, 'b'), block(1, 'x'), 0));
    assert_eq!(lanes.judge(block(2, 'b')), Some(Verdict::BrokenLink));
    assert_eq!(lanes.judge(block(1, 'a')), Some(Verdict::Ready));
}

#[test]
fn a_decision_overrides_a_broken_link_and_a_rival_version() {
    let (mut lanes, tip) = fresh();
    lanes.insert(header(block(1, 'a'), tip, 0));
    lanes.insert(header(block(2, 'b'), block(1, 'x'), 0));
    assert_eq!(deliver(&mut lanes, block(2, 'b')), Err(block(1, 'x')));
    lanes.insert(header(block(1, 'x'), tip, 0));
    assert_eq!(deliver(&mut lanes, block(2, 'b')), Ok(vec![block(1, 'x'), block(2, 'b')]));
}

#[test]
fn nodes_judge_alike_however_far_each_has_delivered() {
    let (mut lanes, tip) = fresh();
    lanes.insert(header(block(1, 'a'), tip, 0));
    lanes.insert(header(block(2, 'b'), tip, 0));
    lanes.insert(header(block(3, 'c'), tip, 0));
    deliver(&mut lanes, block(1, 'a')).unwrap();
    close(&mut lanes, 1..=1);
    assert_eq!(lanes.judge(block(2, 'b')), Some(Verdict::Ready), "as of slot 0");
    assert_eq!(lanes.judge(block(3, 'c')), Some(Verdict::Void), "as of slot 1");
}

#[test]
fn a_block_that_misses_the_tip_delivers_nothing_and_leaves_nothing_behind() {
    let (mut lanes, tip) = fresh();
    extend(&mut lanes, tip, 1..=1);
    deliver(&mut lanes, block(1, 'a')).unwrap();
    for parent in [tip, block(1, 'x')] {
        lanes.insert(header(block(2, 'b'), parent, 0));
        assert_eq!(deliver(&mut lanes, block(2, 'b')), Ok(vec![]));
        assert_eq!(lanes.tips()[0], block(1, 'a'));
    }
    extend(&mut lanes, block(1, 'a'), 3..=3);
    assert_eq!(deliver(&mut lanes, block(3, 'a')), Ok(vec![block(3, 'a')]));
}

#[test]
fn omitted_blocks_are_delivered_oldest_first_and_once() {
    let (mut lanes, tip) = fresh();
    extend(&mut lanes, tip, 1..=5);
    assert_eq!(deliver(&mut lanes, block(3, 'a')), Ok([1, 2, 3].map(|slot| block(slot, 'a')).to_vec()));
    assert_eq!(deliver(&mut lanes, block(5, 'a')), Ok([4, 5].map(|slot| block(slot, 'a')).to_vec()));
}

#[test]
fn the_depth_cap_applies_to_inputs_and_not_to_delivery() {
    let (mut lanes, tip) = fresh();
    extend(&mut lanes, tip, 1..=9);
    close(&mut lanes, 1..=7);
    assert_eq!(lanes.judge(block(8, 'a')), Some(Verdict::Ready));
    assert_eq!(lanes.judge(block(9, 'a')), Some(Verdict::OverCap));
    assert_eq!(deliver(&mut lanes, block(9, 'a')).map(|chain| chain.len()), Ok(9));
}

#[test]
fn the_byte_cap_applies_to_inputs_and_not_to_delivery() {
    let (mut lanes, tip) = fresh();
    lanes.insert(header(block(1, 'a'), tip, 2 * MIB));
    lanes.insert(header(block(2, 'b'), block(1, 'a'), MIB));
    lanes.insert(header(block(2, 'c'), block(1, 'a'), MIB + 1));
    assert_eq!(lanes.judge(block(2, 'b')), Some(Verdict::Ready));
    assert_eq!(lanes.judge(block(2, 'c')), Some(Verdict::OverCap));
    assert_eq!(deliver(&mut lanes, block(2, 'c')), Ok(vec![block(1, 'a'), block(2, 'c')]));
}

#[test]
fn a_delivered_header_is_kept_while_a_verdict_needs_it_and_no_longer() {
    let (mut lanes, tip) = fresh();
    extend(&mut lanes, tip, 1..=3);
    deliver(&mut lanes, block(1, 'a')).unwrap();
    close(&mut lanes, 1..=1);
    assert_eq!(lanes.judge(block(2, 'a')), Some(Verdict::Ready));
    close(&mut lanes, 2..=2);
    assert_eq!(lanes.get(&block(1, 'a')), None);
    assert_eq!(lanes.judge(block(3, 'a')), Some(Verdict::Ready));
}

#[test]
fn a_chain_longer_than_a_lane_can_hold_is_still_delivered_through_repair() {
    let (mut lanes, tip) = fresh();
    let length = Lanes::capacity(small_committee().parameters()) as u64 + 5;
    extend(&mut lanes, tip, 1..=length);
    for missing in (1..=5).rev() {
        assert_eq!(deliver(&mut lanes, block(length, 'a')), Err(block(missing, 'a')));
        extend(&mut lanes, if missing == 1 { tip } else { block(missing - 1, 'a') }, missing..=missing);
    }
    assert_eq!(
        deliver(&mut lanes, block(length, 'a')),
        Ok((1..=length).map(|slot| block(slot, 'a')).collect())
    );
}

#[test]
fn restored_lanes_judge_by_the_stored_tips() {
    let tips = |slot| [vec![block(slot, 'a')], fresh().0.tips()[1..].to_vec()].concat();
    let mut lanes = Lanes::new(&small_committee(), &[slot_end(8, &tips(8)), slot_end(9, &tips(9))]);
    assert_eq!(lanes.tips(), tips(9));
    lanes.insert(header(block(10, 'b'), block(8, 'a'), 0));
    lanes.insert(header(block(11, 'b'), block(8, 'a'), 0));
    assert_eq!(lanes.judge(block(10, 'b')), Some(Verdict::Ready));
    assert_eq!(lanes.judge(block(11, 'b')), Some(Verdict::Void));
}

#[test]
fn a_strangers_block_is_neither_kept_nor_judged() {
    let (mut lanes, tip) = fresh();
    let stranger = BlockRef { lane: ValidatorIndex(4), ..block(1, 'a') };
    lanes.insert(header(stranger, tip, 0));
    assert_eq!((lanes.get(&stranger), lanes.judge(stranger)), (None, None));
}
