use std::time::Duration;

use sheaf_fixtures::{Network, value};
use sheaf_ledger::{Appended, Placement};
use sheaf_types::{Parameters, Slot, TxId, ValidatorIndex};

use crate::harness::slot_end;
use crate::node::{Node, brief};

#[test]
fn a_copy_within_a_block_a_slot_or_the_window_is_skipped_and_points_to_its_original() {
    let mut node = Node::new(&[1, 1]);
    node.slot(1, "ab");
    node.slot(1, "");
    node.append(0, 1, "c");
    let Appended { segment, copies, .. } = node.append(1, 1, "dbdce");
    let copy = |letter: &[u8], slot, index| (TxId::of(letter), Placement { slot: Slot(slot), index });
    assert_eq!(copies, [copy(b"b", 1, 1), copy(b"d", 3, 3), copy(b"c", 3, 2)]);
    assert_eq!((segment.first_index, segment.end_index(), &segment.skipped[..]), (3, 5, &[1, 2, 3][..]));
    assert_eq!(segment.ids, [TxId::of(b"d"), TxId::of(b"e")]);
    assert_eq!(segment.select("dbdce".chars()).collect::<String>(), "de");
}

#[test]
fn an_id_is_remembered_for_exactly_the_window_and_a_copy_does_not_renew_it() {
    let mut node = Node::new(&[1]);
    assert_eq!(node.slot(1000, "a"), "a");
    assert_eq!(node.slot(1100, "ab"), "b");
    assert_eq!(node.slot(1101, "a"), "", "the edge moves only at the slot's end");
    assert_eq!(node.slot(1101, "ab"), "a");
}

#[test]
fn with_the_feature_a_leap_in_ledger_time_does_not_empty_the_window() {
    for (parameters, after_leap) in [(Parameters::default(), "a"), (Parameters::for_new_network(), "")] {
        let (dedup_window, epoch_duration) = (Duration::from_secs(80), Duration::from_secs(86_400));
        let parameters =
            Parameters { dedup_window, epoch_duration, features: parameters.features, ..brief() };
        let mut node = Node::of(Network::new(&[1], parameters).committee);
        node.slot(1000, "a");
        node.slot(3_600_000, "");
        assert_eq!(node.slot(3_600_000, "a"), after_leap);
        let letters: String = (1..=9).map(|step| node.slot(3_600_000 + 10_000 * step, "a")).collect();
        assert_eq!(letters.len() + after_leap.len(), 1, "the leap counts as an eighth of the window");
    }
}

#[test]
fn only_the_newest_ids_are_remembered_but_all_of_an_open_slots() {
    let mut node = Node::new(&[1]);
    assert_eq!(node.slot(1, "abcdefa"), "abcdef");
    assert_eq!(node.slot(1, "cb"), "b");
    assert_eq!(node.slot(1, "dc"), "c");
}

#[test]
fn what_commits_before_the_ledger_has_a_time_is_not_forgotten_when_it_gets_one() {
    let (mut node, now) = (Node::new(&[1, 2]), 1_800_000_000_000);
    node.append(0, now, "a");
    assert_eq!(node.close().time_ms, 0);
    node.append(1, now, "b");
    assert_eq!(node.close().time_ms, now);
    assert_eq!(node.slot(now, "a"), "");
    node.append(1, now + 101, "");
    assert_eq!(node.close().window_start, 2);
}

#[test]
fn time_is_the_latest_that_over_half_of_the_stake_has_reached() {
    for (stakes, median) in [([1, 1, 1, 1], 20), ([1, 1, 1, 2], 30), ([1, 1, 1, 4], 40), ([3, 1, 1, 1], 10)] {
        let mut node = Node::new(&stakes);
        for lane in 0..4 {
            node.append(lane, 10 * u64::from(lane + 1), "");
        }
        assert_eq!(node.close().time_ms, median, "{stakes:?}");
    }
}

#[test]
fn one_wild_clock_does_not_move_time_and_no_clocks_move_it_back() {
    let mut node = Node::new(&[1; 4]);
    for (times, expected) in [([u64::MAX, 50, 50, 50], 50), ([0, 60, 60, 60], 60), ([5, 5, 5, 5], 60)] {
        for (lane, time_ms) in (0..).zip(times) {
            node.append(lane, time_ms, "");
        }
        assert_eq!(node.close().time_ms, expected);
    }
}

#[test]
fn a_short_value_demotes_the_validator_ranked_just_after_it() {
    let mut end = slot_end(1, &[]);
    assert_eq!(end.demoted(), Some(ValidatorIndex(3)));
    end.value = value("a--d");
    assert_eq!(end.demoted(), None);
}
