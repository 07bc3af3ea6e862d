use std::sync::Arc;

use sheaf_fixtures::{Network, at, group, ids, later, skips, value};
use sheaf_types::{Certificate, Invalid, Parameters, Position, Slot, Ticket, ValidatorIndex, Value, View};

const TOO_FEW: Invalid = Invalid::Stake { stake: 2, needed: 3 };

fn timed_out(network: &Network, named: &[(u32, &[u16])], best: &Arc<Certificate>) -> Result<Value, Invalid> {
    Ticket::TimedOut(network.timeouts(3, named, best.clone())).verify(&network.committee)
}

#[test]
fn a_high_with_a_value_admits_to_the_next_view() {
    let network = Network::fast();
    for (view, high, letters) in
        [(1, ids("a-"), "a-"), (1, ids(""), ""), (1, ids("--"), "--"), (2, later(2, "ab"), "ab")]
    {
        let ticket = Ticket::Certified(network.output(view, high));
        assert_eq!((ticket.view(), ticket.verify(&network.committee)), (View(view + 1), Ok(value(letters))));
    }
}

#[test]
fn no_other_certificate_is_a_ticket() {
    let network = Network::fast();
    for (certificate, cause) in [
        (network.output(2, skips(2)), Invalid::Output),
        (network.unanimous(at(1, 2), ids("ab")), Invalid::Output),
        (network.unanimous(at(1, 3), ids("ab")), Invalid::Output),
        (network.output(0, ids("ab")), Invalid::Position),
        (network.output(u32::MAX, later(0, "ab")), Invalid::Position),
        (network.after(4, [group("ab", &[0, 1])]).previous, TOO_FEW),
    ] {
        assert_eq!(Ticket::Certified(certificate).verify(&network.committee), Err(cause));
    }
}

#[test]
fn timeouts_lead_to_the_value_of_the_highest_view_named_and_no_other() {
    let network = Network::fast();
    let (first, second) = (network.output(1, ids("a")), network.output(2, later(0, "ab")));
    assert_eq!(timed_out(&network, &[(1, &[0]), (2, &[1])], &second), Ok(value("ab")));
    assert_eq!(timed_out(&network, &[(1, &[0]), (2, &[1])], &first), Err(Invalid::Position));
    assert_eq!(timed_out(&network, &[(2, &[1]), (1, &[0])], &first), Err(Invalid::Position));
    assert_eq!(timed_out(&network, &[(1, &[0, 1])], &second), Err(Invalid::Position));
    assert_eq!(Ticket::TimedOut(network.timeouts(3, &[(1, &[0, 1])], first)).view(), View(4));
}

#[test]
fn timeouts_need_a_witness_set_of_distinct_signers() {
    let network = Network::new(&[4, 2, 1, 2], Parameters::default());
    let best = network.output(2, later(0, "a"));
    assert_eq!(timed_out(&network, &[(2, &[0])], &best), Ok(value("a")));
    assert_eq!(timed_out(&network, &[(2, &[1, 2])], &best), Err(Invalid::Stake { stake: 3, needed: 4 }));
    assert_eq!(timed_out(&network, &[(1, &[1]), (2, &[1])], &best), Err(Invalid::Signers));
}

#[test]
fn timeouts_need_a_valid_certificate_with_a_value_from_an_earlier_view() {
    let network = Network::fast();
    assert_eq!(
        timed_out(&network, &[(3, &[0, 1])], &network.output(3, later(0, "a"))),
        Err(Invalid::Position)
    );
    assert_eq!(timed_out(&network, &[(2, &[0, 1])], &network.output(2, skips(1))), Err(Invalid::Output));
    let forged = network.after(4, [group("ab", &[0, 1])]).previous;
    assert_eq!(timed_out(&network, &[(1, &[0, 1])], &forged), Err(TOO_FEW));
}

#[test]
fn signed_timeouts_cannot_be_moved_to_another_slot_or_view_or_name_a_lower_one() {
    let network = Network::fast();
    let signed = network.timeouts(3, &[(2, &[0, 1])], network.output(2, later(0, "ab")));
    let mut moved = [signed.clone(), signed.clone(), signed];
    moved[0].view = View(4);
    moved[1].best = network.unanimous(Position { slot: Slot(2), ..at(2, 3) }, later(0, "ab"));
    (moved[2].named[0].0, moved[2].best) = (View(1), network.output(1, ids("a")));
    for timeouts in moved {
        assert_eq!(Ticket::TimedOut(timeouts).verify(&network.committee), Err(Invalid::Signature));
    }
}

#[test]
fn a_timeout_shows_a_view_that_ended_empty_and_an_earlier_one_that_did_not() {
    let network = Network::fast();
    let (empty, best) = (network.output(3, skips(1)), network.output(1, ids("a")));
    let elsewhere = network.unanimous(Position { slot: Slot(2), ..at(1, 4) }, ids("a"));
    for (empty, best, verdict) in [
        (&empty, &best, Ok(())),
        (&network.output(3, later(1, "a")), &best, Err(Invalid::Output)),
        (&network.output(1, ids("")), &best, Err(Invalid::Output)),
        (&network.unanimous(at(3, 2), skips(1)), &best, Err(Invalid::Position)),
        (&Arc::new(network.certify(at(3, 3), [group("-", &[0, 1])])), &best, Err(TOO_FEW)),
        (&empty, &network.output(2, skips(1)), Err(Invalid::Output)),
        (&empty, &network.output(3, later(1, "a")), Err(Invalid::Position)),
        (&empty, &elsewhere, Err(Invalid::Position)),
        (&empty, &network.after(4, [group("a", &[0, 1])]).previous, Err(TOO_FEW)),
    ] {
        assert_eq!(network.timeout(0, empty.clone(), best.clone()).verify(&network.committee), verdict);
    }
}

#[test]
fn a_timeout_must_be_signed_by_its_signer() {
    let network = Network::fast();
    let mut timeout = network.timeout(0, network.output(2, skips(1)), network.output(1, ids("a")));
    for impostor in [1, 4, u16::MAX] {
        timeout.signer = ValidatorIndex(impostor);
        assert_eq!(timeout.verify(&network.committee), Err(Invalid::Signature));
    }
}
