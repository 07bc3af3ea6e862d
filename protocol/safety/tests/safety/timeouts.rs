use sheaf_fixtures::{SLOT, at, later, skips};
use sheaf_safety::Refusal;
use sheaf_types::{Invalid, SignRequest, Signed, View};

use crate::harness::{Harness, later_input};

fn below_preferred(named: u32, preferred: u32) -> Result<Signed, Refusal> {
    Err(Refusal::PreferredView { named: View(named), preferred: View(preferred) })
}

#[test]
fn a_timeout_may_follow_a_vote_in_its_view_and_verifies() {
    let mut h = Harness::new();
    h.sign(later_input(2, later(0, "a"), h.ticket(2, 1, "a"))).unwrap();
    let Ok(Signed::Timeout(timeout)) = h.time_out(h.ticket(2, 1, "a"), 1) else { panic!("no timeout") };
    assert_eq!((timeout.view(), timeout.named()), (View(2), View(1)));
    assert_eq!(timeout.verify(&h.network.committee), Ok(()));
}

#[test]
fn asking_again_returns_the_stored_timeout_whatever_is_named() {
    let mut h = Harness::new();
    let first = h.time_out(h.ticket(3, 1, "a"), 2).unwrap();
    h.restart();
    assert_eq!(h.time_out(h.ticket(3, 1, "a"), 1), Ok(first));
}

#[test]
fn a_timeout_ends_voting_in_its_view_and_all_signing_in_earlier_ones() {
    let mut h = Harness::new();
    h.time_out(h.ticket(3, 1, "a"), 1).unwrap();
    h.restart();
    let refusal = |asked| Err(Refusal::TimedOut { asked: View(asked), timed_out: View(3) });
    assert_eq!(h.sign(later_input(3, later(0, "a"), h.ticket(3, 1, "a"))), refusal(3));
    assert_eq!(h.sign(later_input(2, later(0, "a"), h.ticket(2, 1, "a"))), refusal(2));
    assert_eq!(h.time_out(h.ticket(2, 1, "a"), 1), refusal(2));
    assert!(h.sign(later_input(4, later(0, "a"), h.ticket(4, 1, "a"))).is_ok());
}

#[test]
fn no_timeout_is_signed_for_a_view_before_the_last_vote() {
    let mut h = Harness::new();
    h.sign(later_input(3, later(0, "a"), h.ticket(3, 1, "a"))).unwrap();
    assert_eq!(
        h.time_out(h.ticket(2, 1, "a"), 1),
        Err(Refusal::LastVoted { asked: at(2, 3), last: at(3, 1) })
    );
}

#[test]
fn a_timeout_needs_a_ticket_for_its_view() {
    let mut h = Harness::new();
    let (ticket, empty, best) = (h.ticket(2, 1, "a"), h.network.output(3, skips(1)), h.high(1, "a"));
    let refusal = Refusal::NoTicket { slot: SLOT, view: View(3) };
    assert_eq!(h.sign(SignRequest::Timeout { ticket, empty, best }), Err(refusal));
}

#[test]
fn a_view_that_ended_with_a_value_is_no_ground_for_a_timeout() {
    let mut h = Harness::new();
    let (ticket, empty, best) = (h.ticket(2, 1, "a"), h.high(2, "a"), h.high(1, "a"));
    assert_eq!(h.sign(SignRequest::Timeout { ticket, empty, best }), Err(Invalid::Output.into()));
}

#[test]
fn a_timeout_names_an_earlier_view() {
    let mut h = Harness::new();
    for named in [2, 3] {
        assert_eq!(h.time_out(h.ticket(2, 1, "a"), named), Err(Invalid::Position.into()));
    }
}

#[test]
fn a_timeout_cannot_name_a_view_below_its_own_tickets() {
    let mut h = Harness::new();
    assert_eq!(h.time_out(h.ticket(3, 2, "a"), 1), below_preferred(1, 2));
    assert!(h.time_out(h.ticket(3, 2, "a"), 2).is_ok());
}

#[test]
fn the_preferred_view_never_falls_and_survives_a_restart() {
    let mut h = Harness::new();
    h.sign(later_input(3, later(0, "a"), h.ticket(3, 2, "a"))).unwrap();
    h.restart();
    assert_eq!(h.time_out(h.ticket(4, 1, "a"), 1), below_preferred(1, 2));
}
