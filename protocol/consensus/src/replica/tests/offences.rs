use std::sync::Arc;

use sheaf_fixtures::{at, group, ids, keys, later, skips};
use sheaf_types::{Certificate, Position, Signature, Signer, Slot, Ticket, Timeout, ValidatorIndex, Vote};

use super::harness::Harness;
use crate::{Action, Event, Message, Offence};

impl Harness {
    pub(super) fn distrusted(&self) -> Vec<(u16, Offence)> {
        let offender = |action: &Action| match action {
            Action::Distrust { peer, offence } => Some((peer.0, *offence)),
            _ => None,
        };
        self.actions.iter().filter_map(offender).collect()
    }

    pub(super) fn input_of(&self, signer: u16, slot: u64) -> Vote {
        let (position, vector) = (Position { slot: Slot(slot), ..at(1, 1) }, ids("abcd"));
        let signature = keys(signer).sign(&self.network.committee.vote_message(position, &vector));
        Vote { position, vector, justification: None, signer: ValidatorIndex(signer), signature }
    }
}

pub(super) fn bad_signature() -> Signature {
    keys(2).sign(b"something else")
}

fn forged(certificate: Arc<Certificate>) -> Arc<Certificate> {
    Arc::new(Certificate { signature: bad_signature(), ..Arc::unwrap_or_clone(certificate) })
}

#[test]
fn whoever_sends_something_invalid_is_distrusted() {
    let h = Harness::new(16);
    let second = |justification| Vote { position: at(1, 2), justification, ..h.input_of(2, 1) };
    let timeout = h.network.timeout(2, h.network.output(2, skips(1)), h.network.output(1, ids("ab")));
    for (message, offence) in [
        (Message::Vote(h.input_of(1, 1)), Offence::BadVote),
        (Message::Vote(Vote { vector: ids("abc"), ..h.input_of(2, 1) }), Offence::BadVote),
        (Message::Vote(second(None)), Offence::BadVote),
        (Message::Vote(second(Some(h.network.after(1, [group("abcd", &[0, 2])])))), Offence::BadVote),
        (Message::Decision(forged(h.decision(1, "abcd"))), Offence::FalseCertificate),
        (
            Message::Ticket(Ticket::Certified(forged(h.network.output(2, later(0, "a"))))),
            Offence::FalseCertificate,
        ),
        (Message::Timeout(Timeout { signer: ValidatorIndex(1), ..timeout }), Offence::FalseCertificate),
    ] {
        let mut h = Harness::new(16);
        h.hear(2, message);
        assert_eq!(h.distrusted(), [(2, offence)]);
    }
}

#[test]
fn a_false_answer_is_an_offence_and_an_answer_to_an_earlier_request_is_not() {
    for (slot, is_forged, expected) in [(1, true, &[(2, Offence::FalseCertificate)][..]), (5, false, &[])] {
        let mut h = Harness::new(16);
        h.hear(2, Message::Status { decided: Slot(40) });
        let decision = h.decision(slot, "abcd");
        let decisions = vec![if is_forged { forged(decision) } else { decision }];
        h.handle(Event::DecisionsFetched { from: ValidatorIndex(2), decisions });
        assert_eq!(h.distrusted(), expected);
    }
}

#[test]
fn bad_signatures_left_in_many_slots_spoil_one_aggregate() {
    let mut h = Harness::new(16);
    for slot in 1..=3 {
        h.hear(2, Message::Vote(Vote { signature: bad_signature(), ..h.input_of(2, slot) }));
    }
    for slot in 1..=3 {
        h.receive_blocks(slot);
        h.wait(std::time::Duration::from_millis(100));
        [0, 1].into_iter().for_each(|peer| h.hear(peer, Message::Vote(h.input_of(peer, slot))));
    }
    assert_eq!(h.distrusted(), [(2, Offence::BadSignature)]);
    assert_eq!(h.votes().filter(|vote| vote.position.round.0 == 2).count(), 3);
}
