//! When a replica starts its slots, so that all blocks arrive together.

use std::time::Duration;

use sheaf_types::{Parameters, Slot, ValidatorIndex};

use super::harness::{DELTA, Harness, INSTANT};
use crate::{Event, Message};

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// It has started slot 2 after a quiet while, and these are the delays to its peers.
fn node(parameters: Parameters, delays_ms: [u64; 3]) -> Harness {
    let mut node = Harness::with(Parameters { delta: DELTA, ..parameters });
    for (peer, delay) in (0..).map(ValidatorIndex).zip(delays_ms) {
        node.handle(Event::RoundTrip { peer, shortest: 2 * millis(delay) });
    }
    node.decide(1, "---d");
    node.wait(DELTA);
    node.payload_bytes = 1;
    node.handle(Event::TransactionsWaiting);
    assert!(node.has_proposed(2));
    node
}

fn lead(node: &Harness) -> Option<Duration> {
    let leads = node
        .broadcasts()
        .filter_map(|message| if let Message::Lead(lead) = message { Some(*lead) } else { None });
    leads.last()
}

#[test]
fn its_lead_is_the_delay_to_the_farthest_peer_up_to_a_quorums_round_trip() {
    for (delays, expected) in [([10, 30, 50], 50), ([10, 30, 200], 60)] {
        assert_eq!(lead(&node(Parameters::for_new_network(), delays)), Some(millis(expected)));
    }
}

#[test]
fn it_starts_earlier_than_a_peer_by_as_much_as_its_lead_is_longer() {
    // The peer has started slot 2 at the same time as this node, whose next slot is due 35 ms after that.
    for (peer_lead, due) in [(None, 35), (Some(50), 35), (Some(38), 23), (Some(90), 35)] {
        let mut node = node(Parameters::for_new_network(), [10, 30, 50]);
        peer_lead.into_iter().for_each(|lead| node.hear(0, Message::Lead(millis(lead))));
        node.wait(millis(10));
        node.receive_block(0, 2);
        node.wait(millis(due - 10) - INSTANT);
        assert!(!node.has_proposed(3), "{peer_lead:?}");
        node.wait(INSTANT);
        assert!(node.has_proposed(3), "{peer_lead:?}");
    }
}

#[test]
fn a_start_off_the_schedule_is_announced_and_followed_only_with_the_feature() {
    for (parameters, is_on) in [(Parameters::for_new_network(), true), (Parameters::default(), false)] {
        let mut node = node(parameters, [10; 3]);
        assert_eq!(node.broadcasts().any(|message| *message == Message::Starting(Slot(2))), is_on);
        assert_eq!(lead(&node).is_some(), is_on);
        node.decide(2, "---d");
        node.hear(0, Message::Starting(Slot(3)));
        assert_eq!(node.has_proposed(3), is_on);
        assert!(node.broadcasts().all(|message| *message != Message::Starting(Slot(3))));
    }
}

#[test]
fn it_starts_no_slot_at_once_while_one_waits_for_the_application_behind_another() {
    for (parameters, is_on) in [(Parameters::for_new_network(), true), (Parameters::default(), false)] {
        let mut node = node(parameters, [1; 3]);
        node.is_executor_stuck = true;
        for slot in [2, 3] {
            assert!(node.has_proposed(slot));
            node.decide(slot, "---d");
            node.handle(Event::TransactionsWaiting);
        }
        assert_eq!(node.has_proposed(4), !is_on);
        node.wait(millis(175));
        assert!(node.has_proposed(4));
    }
}
