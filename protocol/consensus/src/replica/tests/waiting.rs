use sheaf_fixtures::ids;
use sheaf_types::{Slot, ValidatorIndex};

use super::harness::{DELTA, Harness, INSTANT};
use crate::{Event, Message};

/// Validator 2 sends nothing in slots 1 and 2, for 4Δ in all.
fn with_a_silent_validator() -> Harness {
    let mut node = Harness::new(1);
    for slot in 1..=2 {
        (0..2).for_each(|lane| node.receive_block(lane, slot));
        node.wait(2 * DELTA);
        node.decide(slot, "ab-d");
    }
    node
}

#[test]
fn it_inputs_as_soon_as_every_block_is_in() {
    let mut node = Harness::new(1);
    node.receive_blocks(1);
    assert_eq!(node.input(1, 1), Some(ids("abcd")));
}

#[test]
fn it_waits_two_delta_for_a_missing_block() {
    let mut node = Harness::new(1);
    (0..2).for_each(|lane| node.receive_block(lane, 1));
    node.wait(2 * DELTA - INSTANT);
    assert_eq!(node.input(1, 1), None);
    node.wait(INSTANT);
    assert_eq!(node.input(1, 1), Some(ids("ab-d")));
}

#[test]
fn it_waits_for_neither_a_disconnected_validator_nor_a_dead_block() {
    let mut node = Harness::new(1);
    node.receive_block(0, 1);
    node.handle(Event::Disconnected(ValidatorIndex(1)));
    node.handle(Event::BlockDead { lane: ValidatorIndex(2), slot: Slot(1) });
    assert_eq!(node.input(1, 1), Some(ids("a--d")));
}

#[test]
fn it_stops_waiting_for_a_validator_that_is_silent_for_four_delta() {
    let mut node = with_a_silent_validator();
    (0..2).for_each(|lane| node.receive_block(lane, 3));
    assert_eq!(node.input(3, 1), Some(ids("ab-d")));
}

#[test]
fn a_block_however_late_restores_the_wait() {
    let mut node = with_a_silent_validator();
    node.receive_block(2, 1);
    (0..2).for_each(|lane| node.receive_block(lane, 3));
    assert_eq!(node.input(3, 1), None);
    node.receive_block(2, 3);
    assert_eq!(node.input(3, 1), Some(ids("abcd")));
}

#[test]
fn it_follows_a_peer_into_a_slot_but_only_as_deep_as_the_pipeline() {
    let mut node = Harness::new(2);
    (1..=3).for_each(|slot| node.receive_block(0, slot));
    assert!(node.has_proposed(2) && !node.has_proposed(3));
    node.decide(1, "a--d");
    assert!(node.has_proposed(3));
}

#[test]
fn it_proposes_only_once_the_decision_is_durable() {
    let mut node = Harness::new(1);
    node.receive_block(0, 2);
    node.is_disk_stuck = true;
    node.decide(1, "---d");
    assert!(!node.has_proposed(2));
    node.handle(Event::Persisted);
    assert!(node.has_proposed(2));
}

#[test]
fn it_does_not_go_idle_while_its_transactions_are_omitted() {
    let mut node = Harness::new(1);
    node.payload_bytes = 1;
    node.receive_block(0, 2);
    node.decide(1, "---d");
    for slot in 2..=3 {
        node.wait(8 * DELTA);
        node.decide(slot, "----");
    }
    assert!(node.has_proposed(4));
}

#[test]
fn a_stalled_node_repeats_its_vote() {
    let mut node = Harness::new(1);
    node.receive_blocks(1);
    node.wait(4 * DELTA);
    assert_eq!(node.votes().count(), 2);
}

#[test]
fn it_passes_on_the_decision_of_an_open_slot_even_if_it_was_fetched() {
    let mut node = Harness::new(1);
    let decision = node.decision(1, "---d");
    node.hear(0, Message::Status { decided: Slot(1) });
    node.handle(Event::DecisionsFetched { from: ValidatorIndex(0), decisions: vec![decision.clone()] });
    assert!(node.broadcasts().any(|message| *message == Message::Decision(decision.clone())));
}
