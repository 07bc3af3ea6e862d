use std::time::Duration;

use sheaf_fixtures::id;
use sheaf_ledger::{Lanes, Placement, Verdict};
use sheaf_types::{AppHash, BlockRef, Change, Ed25519Key, Epoch, Parameters, Slot, TxId, ValidatorIndex};

use crate::harness::{block, header};
use crate::node::{Node, brief};
use crate::orders::add;

/// Runs a slot at each of these times.
fn run(node: &mut Node, times_ms: &[u64]) {
    times_ms.iter().for_each(|time_ms| drop(node.slot(*time_ms, "")));
}

fn last_slot(node: &Node) -> Option<u64> {
    node.last_record().progress.last_slot.map(|slot| slot.0)
}

#[test]
fn a_slot_has_a_checkpoint_if_its_time_crosses_a_multiple_of_the_interval_or_it_ends_the_epoch() {
    let mut node = Node::new(&[1]);
    let times =
        [(1, false), (249, false), (250, true), (499, false), (1001, true), (1001, false), (1001, true)];
    for (time_ms, expected) in times {
        node.slot(time_ms, "");
        assert_eq!(node.checkpoint().is_some(), expected, "{time_ms} ms");
        assert_eq!(node.checkpoint().is_some_and(|it| it.handover.is_some()), node.ledger.has_ended());
    }
    assert!(node.ledger.has_ended());
}

#[test]
fn a_checkpoint_holds_its_own_slots_result_even_if_the_ledger_has_run_on_to_the_epochs_end() {
    let mut node = Node::new(&[2, 1]);
    node.app.hash = vec![7];
    node.slot(300, "ab");
    let (record, checkpoint) = (node.last_record().clone(), node.checkpoint().unwrap());
    assert!(checkpoint.belongs_to(&node.committee));
    assert_eq!((checkpoint.slot, checkpoint.log_size, checkpoint.time_ms), (Slot(1), 2, 300));
    assert_eq!(
        (&checkpoint.app_hash.0, &checkpoint.tips),
        (&vec![7], &vec![id('a'), node.committee.genesis()])
    );
    run(&mut node, &[1300; 3]);
    assert!(node.ledger.has_ended());
    let late = node.ledger.report(&record, &node.app, None).unwrap();
    assert_eq!((late.checkpoint.unwrap().checkpoint, late.last_slot), (checkpoint, None));
}

#[test]
fn the_execution_key_signs_the_result() {
    let mut node = Node::new(&[1]);
    node.slot(300, "a");
    let executed =
        node.ledger.report(node.last_record(), &node.app, Some(&[9; 32])).unwrap().checkpoint.unwrap();
    let message = executed.checkpoint.execution_message();
    assert!(Ed25519Key::from_seed(&[9; 32]).has_signed(&message, &executed.signature.unwrap()));
}

#[test]
fn an_application_hash_that_is_too_long_is_an_error() {
    let mut node = Node::new(&[1]);
    node.slot(300, "");
    for (bytes, is_ok) in [(AppHash::MAX_BYTES, true), (AppHash::MAX_BYTES + 1, false)] {
        node.app.hash = vec![0; bytes];
        assert_eq!(node.ledger.report(node.last_record(), &node.app, None).is_ok(), is_ok);
    }
}

#[test]
fn an_epoch_ends_exactly_a_pipeline_after_the_slot_in_which_its_time_passes() {
    let mut node = Node::new(&[1]);
    for (time_ms, last, has_ended) in [
        (500, None, false),
        (1499, None, false),
        (1500, Some(5), false),
        (9000, Some(5), false),
        (9000, Some(5), true),
    ] {
        node.slot(time_ms, "");
        assert_eq!((last_slot(&node), node.ledger.has_ended()), (last, has_ended), "{time_ms} ms");
        assert_eq!(node.ledger.carry().is_some(), has_ended);
    }
}

#[test]
fn a_motion_ends_the_epoch_a_pipeline_later_by_the_old_depth_and_no_second_one_postpones_that() {
    let mut node = Node::new(&[1]);
    node.slot(1, "");
    node.pass([Change::SetParameters(Parameters { pipeline_depth: 9, ..brief() })]);
    for has_ended in [false, false, true] {
        node.pass([Change::EndEpoch]);
        node.close();
        assert_eq!((last_slot(&node), node.ledger.has_ended()), (Some(4), has_ended));
    }
    node.enter();
    assert_eq!((node.committee.epoch(), node.committee.parameters().pipeline_depth), (Epoch(1), 9));
}

#[test]
fn the_first_epoch_counts_from_when_time_leaves_zero_and_a_later_one_from_its_opening() {
    let (mut node, start) = (Node::new(&[1]), 1_800_000_000_000);
    run(&mut node, &[0, 0, start, start + 999]);
    assert_eq!(last_slot(&node), None);
    run(&mut node, &[start + 1000, start + 1000, start + 1200]);
    node.enter();
    run(&mut node, &[start + 2199]);
    assert_eq!(last_slot(&node), None);
    run(&mut node, &[start + 2200]);
    assert_eq!(last_slot(&node), Some(11));
}

#[test]
fn every_lane_opens_at_the_checkpoints_time_whatever_its_own_clock_said() {
    let mut node = Node::new(&[3, 1]);
    node.pass([add(2, 1)]);
    node.append(1, 99_000, "");
    run(&mut node, &[1, 1001, 1001, 1300]);
    node.enter();
    node.append(2, 1400, "");
    let record = node.close();
    assert_eq!((record.lane_times_ms, record.time_ms), (vec![1300, 1300, 1400], 1300));
}

#[test]
fn every_lane_opens_on_the_checkpoint_and_a_block_that_extends_the_old_epochs_is_void() {
    let mut node = Node::new(&[1, 1]);
    node.finish_epoch();
    let (opening, mut lanes) = (node.committee.opening(), Lanes::new(&node.committee, &[]));
    let tips =
        [0, 1].map(|lane| BlockRef { slot: opening.slot, lane: ValidatorIndex(lane), id: opening.hash });
    assert_eq!(lanes.tips(), tips);
    let first = opening.slot.0 + 1;
    for (child, parent, verdict) in [
        (block(first, 'a'), tips[0], Some(Verdict::Ready)),
        (block(first, 'b'), block(first - 1, 'a'), Some(Verdict::Void)),
        (block(first + 1, 'c'), tips[0], Some(Verdict::Ready)),
        (block(first + 2, 'd'), tips[0], None),
    ] {
        lanes.insert(header(child, parent, 0));
        assert_eq!(lanes.judge(child), verdict, "{child:?}");
    }
}

#[test]
fn the_deduplication_window_spans_the_boundary_and_then_follows_the_new_parameters() {
    for (window_ms, afterwards) in [(100, "a"), (500, "")] {
        let (mut node, dedup_window) = (Node::new(&[1]), Duration::from_millis(window_ms));
        node.pass([Change::SetParameters(Parameters { dedup_window, ..brief() })]);
        run(&mut node, &[1, 1001]);
        node.slot(1010, "a");
        node.slot(1050, "b");
        node.enter();
        let original = (TxId::of(b"a"), Placement { slot: Slot(3), index: 0 });
        assert_eq!(node.append(0, 1111, "a").copies, [original]);
        node.close();
        assert_eq!(node.slot(1111, "ab"), afterwards);
    }
}
