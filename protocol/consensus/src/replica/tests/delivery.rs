use sheaf_fixtures::ids;
use sheaf_types::{BlockHeader, Slot, ValidatorIndex};

use super::harness::{DELTA, Harness, INSTANT, block};
use crate::{Action, Event, Message};

#[test]
fn the_first_views_low_is_delivered_before_the_slot_is_decided() {
    let mut node = Harness::new(1);
    node.receive_blocks(1);
    node.hear(0, node.ticket("ab"));
    assert_eq!(node.deliveries()[0].blocks, [block(0, 1), block(1, 1)]);
    assert_eq!(node.deliveries()[0].end, None);
    node.decide(1, "abc");
    assert_eq!(node.deliveries()[1].blocks, [block(2, 1)]);
    assert!(node.deliveries()[1].end.is_some());
}

#[test]
fn the_validator_at_the_cut_goes_last_a_pipeline_later() {
    let mut node = Harness::new(2);
    (1..=2).for_each(|slot| node.receive_blocks(slot));
    node.decide(1, "a");
    node.receive_blocks(3);
    assert_eq!(node.input(2, 1), Some(ids("abcd")));
    assert_eq!(node.input(3, 1), Some(ids("acdb")));
}

#[test]
fn an_omitted_block_commits_as_the_ancestor_of_the_next() {
    let mut node = Harness::new(2);
    (1..=2).for_each(|slot| node.receive_blocks(slot));
    node.decide(1, "----");
    node.decide(2, "-b--");
    assert_eq!(node.deliveries()[1].blocks, [block(1, 1), block(1, 2)]);
}

#[test]
fn a_missing_block_is_asked_of_each_peer_in_turn_and_of_its_proposer_last() {
    let mut node = Harness::new(1);
    node.decide(1, "a--d");
    node.wait(DELTA);
    node.handle(Event::RepairAnswered(ValidatorIndex(1)));
    node.wait(4 * DELTA);
    let wanted = [block(0, 1)];
    assert_eq!(node.repairs(), [1, 2, 0].map(|peer| (peer, wanted.to_vec())));
}

#[test]
fn a_missing_ancestor_of_an_offered_block_is_asked_of_its_proposer_first() {
    let mut node = Harness::new(1);
    node.decide(1, "---d");
    node.handle(Event::BlockStarted { lane: ValidatorIndex(1), slot: Slot(2) });
    let header = BlockHeader::empty(block(1, 2), block(1, 1));
    node.handle(Event::BlockStored(header));
    node.wait(DELTA / 4);
    assert_eq!(node.repairs(), [(1, vec![block(1, 1)])]);
}

#[test]
fn a_peer_that_let_a_request_time_out_is_not_asked_first_again() {
    let mut node = Harness::new(1);
    node.decide(1, "a--d");
    node.wait(DELTA / 4 + DELTA / 8 + INSTANT);
    node.receive_block(0, 1);
    node.handle(Event::RepairAnswered(ValidatorIndex(2)));
    node.wait(5 * DELTA);
    node.decide(2, "a---");
    node.wait(DELTA / 4);
    // The third is the one peer that has not been timed, in case it is quicker than 2.
    assert_eq!(node.repairs().iter().map(|(peer, _)| *peer).collect::<Vec<_>>(), [1, 2, 0]);
}

#[test]
fn the_peer_that_had_a_decided_block_is_asked_for_its_ancestors() {
    let mut node = Harness::new(1);
    node.decide(1, "---d");
    node.decide(2, "a---");
    node.wait(DELTA);
    node.handle(Event::RepairAnswered(ValidatorIndex(1)));
    let header = BlockHeader::empty(block(0, 2), block(0, 1));
    node.handle(Event::BlockStored(header));
    node.handle(Event::RepairAnswered(ValidatorIndex(2)));
    node.wait(DELTA);
    assert_eq!(node.repairs().last(), Some(&(2, vec![block(0, 1)])));
}

#[test]
fn a_silent_peer_holds_a_block_up_for_little_more_than_its_round_trip() {
    let mut node = Harness::new(1);
    (0..3).for_each(|peer| node.handle(Event::RoundTrip { peer: ValidatorIndex(peer), shortest: DELTA / 5 }));
    node.decide(1, "a--d");
    for (wait, asked) in [(DELTA / 4, 1), (DELTA / 4, 1), (DELTA / 4, 2)] {
        node.wait(wait);
        assert_eq!(node.repairs().len(), asked);
    }
}

#[test]
fn several_full_blocks_are_asked_of_each_peer_at_a_time() {
    let mut node = Harness::new(16);
    let tip = node.network.committee.opening_tips()[0];
    node.handle(Event::BlockStored(BlockHeader {
        payload_bytes: 4 << 20,
        ..BlockHeader::empty(block(0, 1), tip)
    }));
    node.handle(Event::Disconnected(ValidatorIndex(0)));
    (1..=20).for_each(|slot| node.hear(1, Message::Decision(node.decision(slot, "a---"))));
    let asked: Vec<_> = node.repairs().iter().map(|(peer, blocks)| (*peer, blocks.len())).collect();
    assert_eq!(asked, [[(1, 1); 4], [(2, 1); 4]].concat());
}

#[test]
fn a_starved_node_proposes_but_does_not_vote_until_it_has_delivered() {
    let mut node = Harness::new(1);
    node.decide(1, "a--d");
    (1..3).for_each(|lane| node.receive_block(lane, 2));
    node.wait(2 * DELTA);
    assert!(node.has_proposed(2));
    assert_eq!(node.input(2, 1), None);
    node.receive_block(0, 1);
    assert_eq!(node.input(2, 1), Some(ids("-bcd")));
}

#[test]
fn it_fetches_decisions_from_a_peer_that_is_ahead_and_refuses_a_forged_one() {
    let mut node = Harness::new(1);
    node.hear(1, Message::Status { decided: Slot(3) });
    assert!(matches!(
        node.actions.last(),
        Some(Action::FetchDecisions { peer: ValidatorIndex(1), after: Slot(0) })
    ));
    let mut decisions: Vec<_> = (1..=3).map(|slot| node.decision(slot, "----")).collect();
    std::sync::Arc::make_mut(&mut decisions[2]).groups[0].vector = ids("a---");
    node.handle(Event::DecisionsFetched { from: ValidatorIndex(1), decisions });
    assert_eq!(node.replica.status().decided, Slot(2));
}

#[test]
fn at_the_depth_cap_it_starts_again_from_the_tip_and_requeues_the_rest() {
    let mut node = Harness::new(1);
    for slot in 1..=5 {
        node.receive_block(0, slot);
        assert!(node.actions.iter().all(|action| !matches!(action, Action::Requeue(_))));
        node.decide(slot, "a---");
    }
    let lost: Vec<_> = (1..=4).map(|slot| block(3, slot)).collect();
    assert!(node.actions.iter().any(|action| matches!(action, Action::Requeue(blocks) if *blocks == lost)));
}
