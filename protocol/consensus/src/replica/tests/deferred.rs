//! What a replica does about a late lane. Lane 2 is the late one, and a message delay is 40 ms.

use std::time::Duration;

use sheaf_fixtures::{id, ids};
use sheaf_types::{BlockHeader, BlockRef, Observations, Parameters, Slot, ValidatorIndex};

use super::harness::{DELTA, Harness, INSTANT, block};
use crate::{Action, Audience, BlockRequest, Event, Message};

const DELAY: Duration = Duration::from_millis(40);
const LATE: ValidatorIndex = ValidatorIndex(2);

fn node(pipeline_depth: u64) -> Harness {
    let mut node =
        Harness::with(Parameters { pipeline_depth, delta: DELTA, ..Parameters::for_new_network() });
    (0..3).for_each(|peer| node.handle(Event::RoundTrip { peer: ValidatorIndex(peer), shortest: 2 * DELAY }));
    node
}

/// Slot 1 was cut at lane 2, which is therefore deferred and last in slot 2.
fn deferring() -> Harness {
    let mut node = node(1);
    (0..2).for_each(|lane| node.receive_block(lane, 1));
    node.decide(1, "ab");
    node
}

fn attesting(blocks: &[BlockRef]) -> Observations {
    Observations { attested: blocks.into(), ..Observations::default() }
}

impl Harness {
    fn observations(&self, slot: u64) -> Observations {
        let proposal = self.actions.iter().find_map(|action| match action {
            Action::Propose(proposal) if proposal.slot == Slot(slot) => Some(proposal),
            _ => None,
        });
        proposal.unwrap().observations.clone()
    }

    /// Returns whom it has asked for lane 2, and up to which slot.
    fn subscriptions(&self) -> Vec<(u16, u64)> {
        let request = |action: &Action| match action {
            Action::Send {
                to: Audience::Peer(peer),
                message: Message::ForwardLane { lane: LATE, until },
            } => Some((peer.0, until.0)),
            _ => None,
        };
        self.actions.iter().filter_map(request).collect()
    }
}

#[test]
fn a_deferred_lane_is_neither_awaited_nor_input_even_if_its_block_is_here() {
    for is_here in [false, true] {
        let mut node = deferring();
        (1..=2).filter(|_| is_here).for_each(|slot| node.receive_block(2, slot));
        (0..2).for_each(|lane| node.receive_block(lane, 2));
        assert_eq!(node.input(2, 1), Some(ids("abd-")));
    }
}

#[test]
fn it_attests_each_block_of_a_deferred_lane_once_and_the_attestations_deliver_it() {
    let mut node = deferring();
    node.receive_block(2, 1);
    (0..2).for_each(|lane| node.receive_block(lane, 2));
    assert_eq!(node.observations(2).attested[..], [block(2, 1)]);
    node.decide(2, "abd-");
    node.receive_observing(0, 3, attesting(&[block(2, 1)]));
    assert_eq!(node.observations(3).attested[..], []);
    node.decide(3, "a---");
    assert_eq!(node.deliveries().last().unwrap().blocks, [block(0, 3), block(2, 1)]);
}

/// Its transactions may have committed by another route, and left the window, however few slots have passed.
#[test]
fn it_does_not_attest_a_block_whose_slot_ended_long_ago() {
    for (pause, attested) in [(DELAY, vec![block(2, 1)]), (Duration::from_secs(20), vec![])] {
        let mut node = node(16);
        node.handle(Event::Disconnected(LATE));
        for slot in 1..=3 {
            (0..2).for_each(|lane| node.receive_block(lane, slot));
            node.decide(slot, "ab-d");
            node.wait(pause);
        }
        node.receive_block(2, 1);
        node.receive_block(0, 4);
        assert_eq!(node.observations(4).attested[..], attested);
    }
}

/// Anyone can make a block in any lane. Had this node fetched one on a faulty attester's word, it would attest it in
/// turn, and the two would be a witness set.
#[test]
fn it_fetches_an_attested_block_only_once_a_witness_set_vouches_for_it() {
    let (mut node, forged) = (deferring(), BlockRef { id: id('x'), ..block(2, 2) });
    node.receive_observing(0, 2, attesting(&[block(2, 1), forged]));
    node.wait(DELTA);
    assert_eq!(node.repairs(), []);
    node.receive_observing(1, 2, attesting(&[block(2, 1)]));
    assert_eq!(node.repairs(), [(0, vec![block(2, 1)])]);
}

#[test]
fn it_reports_the_wait_beyond_one_delay_and_nothing_of_a_validator_that_is_disconnected() {
    for (wait, is_connected, steps) in
        [(DELAY, true, None), (3 * DELAY, true, Some(32)), (3 * DELAY, false, None)]
    {
        let mut node = node(1);
        node.receive_blocks(1);
        node.decide(1, "abcd");
        if !is_connected {
            node.handle(Event::Disconnected(LATE));
        }
        (0..2).for_each(|lane| node.receive_block(lane, 2));
        node.wait(wait);
        node.receive_block(2, 2);
        node.decide(2, if is_connected { "abcd" } else { "ab-d" });
        node.receive_block(0, 3);
        assert_eq!(node.observations(3).lateness.first(), steps.map(|steps| (LATE, steps)).as_ref());
    }
}

#[test]
fn it_asks_for_a_pipeline_of_a_lane_that_commits_without_reaching_it() {
    let mut node = node(16);
    node.handle(Event::Disconnected(LATE));
    (0..2).for_each(|lane| node.receive_block(lane, 1));
    node.decide(1, "abcd");
    assert_eq!(node.subscriptions(), [(0, 17), (1, 17)]);
}

#[test]
fn a_block_whose_parent_does_not_exist_is_late_even_if_its_lane_is_delivered_past_that_slot() {
    let mut node = node(16);
    node.handle(Event::Disconnected(LATE));
    (0..2).for_each(|lane| node.receive_block(lane, 1));
    node.decide(1, "ab-d");
    node.handle(Event::Connected(LATE));
    node.receive_blocks(2);
    node.decide(2, "abcd");
    (0..2).for_each(|lane| node.receive_block(lane, 3));
    node.handle(Event::BlockStarted { lane: LATE, slot: Slot(3) });
    node.handle(Event::BlockStored(BlockHeader::empty(block(2, 3), block(2, 1))));
    node.wait(DELTA);
    assert_eq!(node.input(3, 1), None);
    (0..2).for_each(|lane| node.receive_block(lane, 4));
    assert!(matches!(node.observations(4).lateness[..], [(LATE, 64..)]));
}

/// Its proposer could otherwise hide a long chain behind other blocks, and have delivery wait a round trip for each.
#[test]
fn it_fetches_all_the_ancestors_of_an_attested_block_at_once_whatever_else_it_has_of_the_lane() {
    let hidden = |slot| BlockRef { id: id('x'), ..block(2, slot) };
    let mut node = node(16);
    (1..=3).for_each(|slot| node.receive_block(2, slot));
    (5..=6)
        .for_each(|slot| node.handle(Event::BlockStored(BlockHeader::empty(hidden(slot), hidden(slot - 1)))));
    (0..2).for_each(|lane| node.receive_observing(lane, 7, attesting(&[hidden(6)])));
    node.wait(DELTA);
    let whole_chain = BlockRequest { block: hidden(4), down_to: Slot(1) };
    let asks =
        |action: &Action| matches!(action, Action::Repair { wishes, .. } if wishes.contains(&whole_chain));
    assert!(node.actions.iter().any(asks));
}

#[test]
fn it_has_a_late_lane_forwarded_for_longer_and_longer_while_that_helps() {
    let mut node = node(1);
    (0..2).for_each(|lane| node.receive_block(lane, 1));
    assert_eq!(node.subscriptions(), []);
    node.wait(DELAY);
    assert_eq!(node.subscriptions(), [(0, 1), (1, 1)]);
    [1, 2, 5].into_iter().for_each(|slot| {
        node.handle(Event::BlockForwarded { lane: LATE, slot: Slot(slot), by: ValidatorIndex(0) })
    });
    assert_eq!(node.subscriptions()[2..], [(0, 9), (1, 9), (0, 69), (1, 69)]);
}

#[test]
fn it_forwards_a_lane_for_a_validator_only_with_the_feature() {
    for (mut node, forwards) in [(node(1), true), (Harness::new(1), false)] {
        node.hear(0, Message::ForwardLane { lane: LATE, until: Slot(9) });
        assert_eq!(node.actions.iter().any(|action| matches!(action, Action::ForwardLane { .. })), forwards);
    }
}

#[test]
fn one_peer_cannot_have_a_whole_pipeline_started_at_once_but_a_witness_set_can() {
    let mut node = node(16);
    node.handle(Event::BlockStarted { lane: ValidatorIndex(0), slot: Slot(16) });
    node.wait(DELTA / 16 + INSTANT);
    assert!(node.has_proposed(2) && !node.has_proposed(3));
    node.handle(Event::BlockStarted { lane: ValidatorIndex(1), slot: Slot(16) });
    assert!(node.has_proposed(16));
}

#[test]
fn an_inflated_round_trip_steers_nothing() {
    let mut node = node(1);
    node.handle(Event::RoundTrip { peer: LATE, shortest: Duration::from_secs(9) });
    assert_eq!(node.replica.status().round_trip, 2 * DELAY);
    node.handle(Event::Disconnected(ValidatorIndex(0)));
    assert_eq!(node.replica.status().round_trip, 2 * DELTA);
}

#[test]
fn a_validator_that_lags_for_long_forwards_its_transactions() {
    let mut node = node(1);
    (0..2).for_each(|peer| node.hear(peer, Message::Status { decided: Slot(900) }));
    node.handle(Event::TransactionsWaiting);
    for has_forwarded in [false, true] {
        for _ in 0..5 {
            (0..2).for_each(|peer| node.hear(peer, Message::Status { decided: Slot(900) }));
            node.wait(DELTA);
        }
        assert_eq!(node.actions.iter().any(|action| matches!(action, Action::Forward(_))), has_forwarded);
    }
}
