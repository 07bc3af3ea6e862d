use sheaf_fixtures::later;
use sheaf_safety::{Refusal, Response};
use sheaf_types::Slot;

use crate::harness::{Harness, first_input, later_input};

#[test]
fn no_signature_leaves_until_a_save_succeeds_even_if_it_is_asked_for_again() {
    let mut h = Harness::new();
    h.propose(1, "a").unwrap();
    h.disk.is_full = true;
    let failure = Refusal::Storage("no space left".into());
    for _ in 0..2 {
        assert_eq!(h.sign(first_input(1, "abcd")), Err(failure.clone()));
        assert_eq!(h.propose(2, "b"), Err(failure.clone()));
    }
    h.disk.is_full = false;
    let vote = h.sign(first_input(1, "abcd")).unwrap();
    h.restart();
    assert_eq!(h.sign(first_input(1, "wxyz")), Ok(vote));
}

#[test]
fn one_save_covers_all_that_was_signed_before_it() {
    let mut h = Harness::new();
    h.disk.saves.clear();
    let held = [1, 2].map(|slot| h.guardian.handle(h.message(first_input(slot, "abcd"))).unwrap());
    let proposal = h.guardian.handle(h.proposal(3, "a")).unwrap();
    let votes = held.map(|held| h.guardian.release(held, &mut h.disk).unwrap());
    h.guardian.release(proposal, &mut h.disk).unwrap();
    h.sign(first_input(1, "abcd")).unwrap();
    assert_eq!(h.disk.saves.len(), 1);

    h.restart();
    let before = h.state().unwrap();
    assert_eq!(before.last_proposal(), Slot(3));
    assert!(before.messages().into_iter().map(Response::Signed).eq(votes));
}

#[test]
fn a_loaded_record_may_never_have_been_synced_so_it_is_saved_before_anything_is_repeated() {
    let mut h = Harness::new();
    h.sign(first_input(1, "abcd")).unwrap();
    h.restart();
    h.disk.is_full = true;
    assert!(matches!(h.sign(first_input(1, "abcd")), Err(Refusal::Storage(_))));
    assert!(matches!(h.state(), Err(Refusal::Storage(_))));
}

#[test]
fn a_restarted_node_learns_its_last_vote_and_timeout() {
    let mut h = Harness::new();
    h.sign(first_input(1, "abcd")).unwrap();
    let vote = h.sign(later_input(2, later(0, "a"), h.ticket(2, 1, "a"))).unwrap();
    let timeout = h.time_out(h.ticket(2, 1, "a"), 1).unwrap();
    h.restart();
    let before = h.state().unwrap();
    assert_eq!((before.last_proposal(), before.messages()), (Slot::GENESIS, vec![vote, timeout]));
}

#[test]
fn a_vote_closes_the_slots_a_pipeline_before_it() {
    let mut h = Harness::new();
    h.propose(1, "a").unwrap();
    h.sign(first_input(17, "abcd")).unwrap();
    assert!(h.sign(first_input(2, "abcd")).is_ok());
    h.restart();
    let closed = Refusal::SlotClosed { slot: Slot(1), floor: Slot(1) };
    assert_eq!(h.sign(first_input(1, "abcd")), Err(closed.clone()));
    assert_eq!(h.time_out(h.ticket(2, 1, "a"), 1), Err(closed.clone()));
    assert_eq!(h.propose(1, "b"), Err(closed));
    let before = h.state().unwrap();
    assert_eq!(before.last_proposal(), Slot(1), "a closed slot may have had a block");
}

#[test]
fn nothing_is_signed_for_the_genesis_slot() {
    let closed = Refusal::SlotClosed { slot: Slot::GENESIS, floor: Slot::GENESIS };
    assert_eq!(Harness::new().sign(first_input(0, "abcd")), Err(closed));
}

#[test]
fn the_record_stops_growing_at_a_pipeline_of_slots() {
    let mut h = Harness::new();
    for slot in 1..=100 {
        h.propose(slot, "a").unwrap();
    }
    assert_eq!(h.disk.saves[100].len(), h.disk.saves[16].len());
}
