use sheaf_fixtures::{at, group, ids, keys};
use sheaf_types::{Evidence, Position, Signer, Slot, ValidatorIndex, Vote};

use super::harness::Harness;
use crate::{Action, Message, Offence};

impl Harness {
    fn accused(&self) -> Vec<u16> {
        let accused = |action: &Action| match action {
            Action::Accuse(evidence) => {
                assert_eq!(evidence.verify(&self.network.committee), Ok(()));
                Some(evidence.validator().0)
            }
            _ => None,
        };
        self.actions.iter().filter_map(accused).collect()
    }

    /// Validator 1's second vote, on a certificate in which everyone but this node input `abcd`.
    fn second_vote(&self) -> Vote {
        let justification = Some(self.network.after(1, [group("abcd", &[0, 1, 2])]));
        let signature = keys(1).sign(&self.network.committee.vote_message(at(1, 2), &ids("abcd")));
        Vote { position: at(1, 2), vector: ids("abcd"), justification, signer: ValidatorIndex(1), signature }
    }
}

#[test]
fn two_votes_in_one_round_are_evidence_and_a_repeat_is_not() {
    let mut h = Harness::new(16);
    for (letters, accused) in [("abcd", &[][..]), ("abcd", &[]), ("-bcd", &[2]), ("--cd", &[2])] {
        h.hear(2, Message::Vote(h.first_vote(2, letters)));
        assert_eq!(h.accused(), accused);
    }
}

#[test]
fn a_validator_that_told_a_peer_something_else_is_caught_in_that_peers_certificate() {
    let mut h = Harness::new(16);
    h.hear(0, Message::Vote(h.first_vote(0, "abcd")));
    h.hear(2, Message::Vote(h.first_vote(2, "-bcd")));
    h.hear(1, Message::Vote(h.second_vote()));
    assert_eq!(h.accused(), [2]);
}

#[test]
fn a_forged_certificate_or_vote_frames_nobody() {
    let mut h = Harness::new(16);
    h.hear(2, Message::Vote(h.first_vote(2, "-bcd")));
    h.hear(0, Message::Vote(Vote { signer: ValidatorIndex(2), ..h.first_vote(0, "abcd") }));
    let mut vote = h.second_vote();
    let certificate = std::sync::Arc::make_mut(&mut vote.justification.as_mut().unwrap().previous);
    certificate.signature = h.network.certify(at(1, 1), [group("abcd", &[0, 1])]).signature;
    h.hear(1, Message::Vote(vote));
    assert_eq!(h.accused(), [0; 0]);
    assert!(h.distrusted().iter().all(|(peer, _)| *peer != 2));
}

#[test]
fn a_tireless_equivocator_yields_a_bounded_amount_of_evidence() {
    let mut h = Harness::new(16);
    for slot in (1..=Evidence::KEPT as u64 + 3).map(Slot) {
        for vector in [ids("abcd"), ids("-bcd")] {
            let position = Position { slot, ..at(1, 1) };
            let signature = keys(2).sign(&h.network.committee.vote_message(position, &vector));
            h.hear(2, Message::Vote(Vote { position, vector, signature, ..h.first_vote(2, "abcd") }));
        }
    }
    assert_eq!(h.accused().len(), Evidence::KEPT);
}

#[test]
fn a_badly_signed_vote_does_not_blind_a_node_to_the_peer_that_contradicts_it() {
    let mut h = Harness::new(16);
    let signature = keys(2).sign(b"something else");
    h.hear(2, Message::Vote(Vote { signature, ..h.first_vote(2, "-bcd") }));
    h.hear(1, Message::Vote(h.first_vote(1, "abcd")));
    h.hear(1, Message::Vote(h.second_vote()));
    h.hear(1, Message::Vote(h.first_vote(1, "a-cd")));
    assert_eq!(h.accused(), [1]);
    assert_eq!(h.distrusted(), [(2, Offence::BadSignature)]);
}
