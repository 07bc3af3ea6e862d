use std::sync::Arc;

use sheaf_fixtures::{at, group, ids, later, skips};
use sheaf_types::{Slot, Ticket, ValidatorIndex, View};

use super::harness::{DELTA, Harness, INSTANT};
use crate::{Action, Audience, Event, Message};

/// It has entered view 2 on validator 1's ticket, and validator 0 heads that view.
fn in_the_second_view() -> Harness {
    let mut node = Harness::new(1);
    node.receive_blocks(1);
    node.hear(1, node.ticket("ab"));
    node
}

fn timeout_from(node: &Harness, signer: u16) -> Message {
    let (empty, best) = (node.network.output(2, skips(0)), node.network.output(1, ids("ab")));
    Message::Timeout(node.network.timeout(signer, empty, best))
}

#[test]
fn a_ticket_takes_it_into_the_view_and_is_passed_on() {
    let node = in_the_second_view();
    assert!(node.broadcasts().any(|message| *message == node.ticket("ab")));
}

#[test]
fn its_input_is_the_value_of_the_first_ranked_ticket() {
    let mut node = in_the_second_view();
    node.hear(0, node.ticket("abc"));
    assert_eq!(node.input(1, 2), Some(later(0, "abc")));
}

#[test]
fn after_two_delta_it_skips_those_it_has_not_heard_from() {
    let mut node = in_the_second_view();
    node.wait(2 * DELTA - INSTANT);
    assert_eq!(node.input(1, 2), None);
    node.wait(INSTANT);
    assert_eq!(node.input(1, 2), Some(later(1, "ab")));
}

#[test]
fn it_signs_in_a_later_view_only_once_its_ticket_is_on_disk() {
    let mut node = Harness::new(1);
    node.is_disk_stuck = true;
    node.hear(0, node.ticket("ab"));
    assert_eq!(node.input(1, 2), None);
    node.handle(Event::Persisted);
    assert_eq!(node.input(1, 2), Some(later(0, "ab")));
}

#[test]
fn a_view_that_ends_with_no_value_times_out_and_names_the_last_that_had_one() {
    let mut node = in_the_second_view();
    node.hear(2, timeout_from(&node, 2));
    let timeout = node.timeout().unwrap();
    assert_eq!((timeout.view(), timeout.named()), (View(2), View(1)));
}

#[test]
fn timeouts_from_a_witness_set_open_the_next_view_under_the_next_validator() {
    let mut node = in_the_second_view();
    node.hear(2, timeout_from(&node, 2));
    let is_next = |message: &&Message| matches!(message, Message::Ticket(Ticket::TimedOut(_)));
    let ticket = node.broadcasts().find(is_next).unwrap().clone();
    node.hear(0, ticket.clone());
    assert_eq!(node.input(1, 3), None);
    node.hear(1, ticket);
    assert_eq!(node.input(1, 3), Some(later(0, "ab")));
}

#[test]
fn a_decision_short_of_a_quorum_is_ignored() {
    let mut node = Harness::new(1);
    node.hear(0, Message::Decision(Arc::new(node.network.certify(at(1, 2), [group("abcd", &[0, 1])]))));
    assert_eq!(node.replica.status().decided, Slot::GENESIS);
}

#[test]
fn a_peer_that_is_still_in_a_decided_slot_is_sent_the_decision() {
    let mut node = Harness::new(1);
    node.decide(1, "---d");
    node.hear(2, node.ticket("--"));
    let (to, decision) = (Audience::Peer(ValidatorIndex(2)), Message::Decision(node.decision(1, "---d")));
    assert!(
        matches!(node.actions.last(), Some(Action::Send { to: peer, message }) if (peer, message) == (&to, &decision))
    );
}
