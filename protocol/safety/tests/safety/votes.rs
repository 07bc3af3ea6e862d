use sheaf_fixtures::{SLOT, at, group, ids, keys, later, skips};
use sheaf_safety::{Refusal, Request};
use sheaf_types::{
    Basis, Invalid, Justification, Position, SignRequest, Signed, Signer, Slot, Ticket, ValidatorIndex, View,
    Vote,
};

use crate::harness::{Harness, first_input, later_input};

fn justified(position: Position, justification: Justification) -> SignRequest {
    SignRequest::Vote { position, basis: Basis::Justified(justification), ticket: None }
}

#[test]
fn the_guardian_computes_a_justified_vote_itself_and_may_skip_rounds() {
    let mut h = Harness::new();
    let justification = h.network.after(3, [group("abcd", &[0, 1]), group("abxd", &[2, 3])]);
    let (position, vector) = (at(1, 4), ids("ab"));
    let signature = keys(0).sign(&h.network.committee.vote_message(position, &vector));
    let signed = h.sign(justified(position, justification.clone()));
    let justification = Some(justification);
    assert_eq!(
        signed,
        Ok(Signed::Vote(Vote { position, vector, justification, signer: ValidatorIndex(0), signature }))
    );
}

#[test]
fn asking_again_returns_the_stored_vote_whatever_is_asked() {
    let mut h = Harness::new();
    let first = h.sign(first_input(1, "abcd")).unwrap();
    assert_eq!(h.sign(first_input(1, "wxyz")), Ok(first));

    let second = h.sign(justified(at(1, 2), h.network.after(1, [group("abcd", &[0, 1, 2])]))).unwrap();
    h.restart();
    assert_eq!(h.sign(justified(at(1, 2), h.network.after(1, [group("wxyz", &[1])]))), Ok(second));
}

#[test]
fn no_vote_is_signed_for_an_earlier_round_or_view() {
    let mut h = Harness::new();
    let justification = h.network.after(1, [group("abcd", &[0, 1, 2])]);
    h.sign(justified(at(1, 2), justification.clone())).unwrap();
    assert_eq!(h.sign(first_input(1, "abcd")), Err(Refusal::LastVoted { asked: at(1, 1), last: at(1, 2) }));

    h.sign(later_input(2, later(0, "a"), h.ticket(2, 1, "a"))).unwrap();
    h.restart();
    let refusal = Refusal::LastVoted { asked: at(1, 2), last: at(2, 1) };
    assert_eq!(h.sign(justified(at(1, 2), justification)), Err(refusal));
}

#[test]
fn each_slot_has_its_own_watermarks() {
    let mut h = Harness::new();
    h.sign(first_input(2, "abcd")).unwrap();
    h.time_out(h.ticket(2, 1, "a"), 1).unwrap();
    assert_eq!(h.sign(first_input(3, "abcd")).map(|signed| signed.slot()), Ok(Slot(3)));
}

#[test]
fn a_vote_after_the_first_round_needs_a_valid_justification_for_that_round() {
    let mut h = Harness::new();
    let bare = SignRequest::Vote { position: at(1, 2), basis: Basis::Input(ids("abcd")), ticket: None };
    assert_eq!(h.sign(bare), Err(Refusal::InvalidInput(at(1, 2))));

    let too_few = h.network.after(1, [group("abcd", &[0, 1])]);
    assert_eq!(h.sign(justified(at(1, 2), too_few)), Err(Invalid::Stake { stake: 2, needed: 3 }.into()));

    let valid = h.network.after(1, [group("abcd", &[0, 1, 2])]);
    for wrong in [at(1, 1), at(1, 4), Position { slot: Slot(2), ..at(1, 2) }] {
        assert_eq!(h.sign(justified(wrong, valid.clone())), Err(Invalid::Position.into()), "{wrong}");
    }
    assert!(h.sign(first_input(1, "abcd")).is_ok(), "a refusal moves no watermark");
}

#[test]
fn an_input_to_the_first_view_has_one_entry_for_each_validator() {
    let mut h = Harness::new();
    for letters in ["", "abc", "abcde"] {
        assert_eq!(h.sign(first_input(1, letters)), Err(Refusal::InvalidInput(at(1, 1))));
    }
}

#[test]
fn a_later_input_holds_the_value_to_which_its_ticket_leads() {
    let mut h = Harness::new();
    for input in [later(0, "ab"), later(0, ""), skips(2), later(4, "a"), ids("a")] {
        assert_eq!(h.sign(later_input(2, input, h.ticket(2, 1, "a"))), Err(Refusal::InvalidInput(at(2, 1))));
    }
    assert!(h.sign(later_input(2, later(3, "a"), h.ticket(2, 1, "a"))).is_ok());
}

#[test]
fn every_vote_in_a_later_view_needs_a_ticket_for_that_slot_and_view() {
    let mut h = Harness::new();
    let elsewhere =
        Ticket::Certified(h.network.unanimous(Position { slot: Slot(2), ..at(2, 3) }, later(0, "a")));
    let justification =
        Justification { previous: h.network.unanimous(at(3, 1), later(0, "a")), inputs: None };
    for ticket in [None, Some(h.ticket(2, 1, "a")), Some(h.ticket(4, 3, "a")), Some(elsewhere)] {
        for (round, basis) in [(1, Basis::Input(later(0, "a"))), (2, Basis::Justified(justification.clone()))]
        {
            let request = SignRequest::Vote { position: at(3, round), basis, ticket: ticket.clone() };
            assert_eq!(h.sign(request), Err(Refusal::NoTicket { slot: SLOT, view: View(3) }));
        }
    }
}

#[test]
fn a_forged_ticket_admits_to_nothing() {
    let mut h = Harness::new();
    let forged = Ticket::Certified(h.network.after(4, [group("a", &[1, 2])]).previous);
    let refusal = || Err(Invalid::Stake { stake: 2, needed: 3 }.into());
    assert_eq!(h.sign(later_input(2, later(0, "a"), forged.clone())), refusal());
    assert_eq!(h.time_out(forged, 1), refusal());
}

#[test]
fn nothing_is_signed_in_the_standalone_view() {
    let mut h = Harness::new();
    let request = SignRequest::Vote { position: at(0, 1), basis: Basis::Input(ids("abcd")), ticket: None };
    assert_eq!(h.sign(request), Err(Refusal::NoTicket { slot: SLOT, view: View::STANDALONE }));
}

#[test]
fn an_oversized_message_is_refused_before_it_is_looked_at() {
    let refusal = Harness::new().sign(first_input(1, &"a".repeat(Request::MAX_MESSAGE_BYTES / 32)));
    assert!(matches!(refusal, Err(Refusal::TooLarge { .. })), "{refusal:?}");
}
