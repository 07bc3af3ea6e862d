//! The unanimous round, and the hold that waits for it.

use std::time::Duration;

use sheaf_fixtures::{at, group, ids, keys};
use sheaf_types::{Justification, Parameters, Position, Round, Signer, Slot, ValidatorIndex, Vote};

use super::harness::{DELTA, Harness, INSTANT};
use super::offences::bad_signature;
use crate::{Action, Audience, Event, Message, Offence};

/// This guardian takes no time to sign.
const HOLD: Duration = Duration::from_millis(2);

fn node() -> Harness {
    Harness::with(Parameters { delta: DELTA, ..Parameters::for_new_network() })
}

impl Harness {
    /// It inputs `abcd` in `slot`, and hears the same from validators 0 and 1.
    fn reach_quorum(&mut self, slot: u64) {
        self.receive_blocks(slot);
        (0..2).for_each(|peer| self.hear(peer, Message::Vote(self.input_of(peer, slot))));
    }

    fn has_voted_twice(&self, slot: u64) -> bool {
        self.votes().any(|vote| (vote.position.slot, vote.position.round) == (Slot(slot), Round(2)))
    }

    fn decided_at(&self) -> Option<Position> {
        self.broadcasts().find_map(|message| match message {
            Message::Decision(certificate) => Some(certificate.position),
            _ => None,
        })
    }

    fn vote_of(
        &self,
        signer: u16,
        round: u8,
        letters: &str,
        justification: Option<Justification>,
    ) -> Message {
        let (position, vector) = (at(1, round), ids(letters));
        let signature = keys(signer).sign(&self.network.committee.vote_message(position, &vector));
        Message::Vote(Vote { position, vector, justification, signer: ValidatorIndex(signer), signature })
    }

    fn second_vote_of(&self, signer: u16, inputs: &[u16]) -> Message {
        self.vote_of(signer, 2, "abcd", Some(self.network.after(1, [group("abcd", inputs)])))
    }
}

#[test]
fn equal_inputs_from_everyone_decide_with_one_vote_and_are_passed_on() {
    let mut node = node();
    node.reach_quorum(1);
    assert_eq!(node.decided_at(), None);
    node.hear(2, Message::Vote(node.input_of(2, 1)));
    assert_eq!((node.decided_at(), node.votes().count(), node.deliveries().len()), (Some(at(1, 1)), 1, 1));
}

#[test]
fn the_last_input_decides_even_after_the_second_vote() {
    let mut node = node();
    node.reach_quorum(1);
    node.wait(HOLD - INSTANT);
    assert!(!node.has_voted_twice(1));
    node.wait(INSTANT);
    assert!(node.has_voted_twice(1));
    node.hear(2, Message::Vote(node.input_of(2, 1)));
    assert_eq!(node.decided_at(), Some(at(1, 1)));
}

#[test]
fn without_the_feature_nothing_is_held_and_everyones_inputs_decide_nothing() {
    let mut node = Harness::new(16);
    node.reach_quorum(1);
    assert!(node.has_voted_twice(1));
    node.hear(2, Message::Vote(node.input_of(2, 1)));
    node.hear(0, Message::Decision(node.network.unanimous(at(1, 1), ids("abcd"))));
    assert_eq!((node.decided_at(), node.distrusted()), (None, vec![(0, Offence::FalseCertificate)]));
}

#[test]
fn a_peers_decision_needs_every_signer() {
    let mut node = node();
    node.hear(0, Message::Decision(node.network.certify(at(1, 1), [group("abcd", &[0, 1, 2])]).into()));
    assert_eq!((node.decided_at(), node.distrusted()), (None, vec![(0, Offence::FalseCertificate)]));
    node.hear(1, Message::Decision(node.network.unanimous(at(1, 1), ids("abcd"))));
    assert_eq!(node.decided_at(), Some(at(1, 1)));
}

#[test]
fn the_hold_ends_at_once_when_the_last_input_cannot_be_the_same() {
    let from_last = |message| Event::Message { from: ValidatorIndex(2), message };
    let forged = Message::Vote(Vote { signature: bad_signature(), ..node().input_of(2, 1) });
    for event in [from_last(node().vote_of(2, 1, "ab-d", None)), from_last(forged)] {
        let mut node = node();
        node.reach_quorum(1);
        node.handle(event);
        assert_eq!((node.has_voted_twice(1), node.decided_at()), (true, None));
    }
}

#[test]
fn nothing_is_held_for_a_validator_that_is_disconnected() {
    let mut node = node();
    node.receive_blocks(1);
    node.handle(Event::Disconnected(ValidatorIndex(2)));
    (0..2).for_each(|peer| node.hear(peer, Message::Vote(node.input_of(peer, 1))));
    assert!(node.has_voted_twice(1));
}

#[test]
fn second_votes_wait_out_the_hold_unchecked_and_then_count() {
    let mut node = node();
    node.reach_quorum(1);
    node.hear(2, node.second_vote_of(2, &[0, 2]));
    (0..2).for_each(|peer| node.hear(peer, node.second_vote_of(peer, &[0, 1, 3])));
    assert_eq!((node.decided_at(), node.distrusted()), (None, vec![]));
    node.wait(HOLD);
    assert_eq!(node.decided_at(), Some(at(1, 2)));
}

#[test]
fn a_false_second_vote_is_found_out_when_the_hold_ends() {
    let mut node = node();
    node.hear(2, node.second_vote_of(2, &[0, 2]));
    assert_eq!(node.distrusted(), []);
    node.wait(HOLD);
    assert_eq!(node.distrusted(), [(2, Offence::BadVote)]);
}

#[test]
fn each_wasted_hold_doubles_the_pause_before_the_next() {
    let mut node = node();
    let held = (1..=12).filter(|slot| {
        node.reach_quorum(*slot);
        let is_held = !node.has_voted_twice(*slot);
        node.wait(HOLD);
        node.decide(*slot, "abcd");
        is_held
    });
    assert_eq!(Vec::from_iter(held), [1, 3, 6, 11]);
}

#[test]
fn a_hold_that_the_last_input_only_just_misses_pauses_nothing() {
    for (lateness, is_next_held) in [(2 * HOLD, true), (2 * HOLD + INSTANT, false)] {
        let mut node = node();
        node.reach_quorum(1);
        node.wait(lateness);
        node.hear(2, Message::Vote(node.input_of(2, 1)));
        node.reach_quorum(2);
        assert_eq!(node.has_voted_twice(2), !is_next_held);
    }
}

#[test]
fn a_second_vote_after_the_decision_is_merely_late() {
    let mut node = node();
    node.hear(1, Message::Decision(node.network.unanimous(at(1, 1), ids("abcd"))));
    let answers = |node: &Harness| {
        let is_answer = |action: &&Action| {
            matches!(action, Action::Send { to: Audience::Peer(_), message: Message::Decision(_) })
        };
        node.actions.iter().filter(is_answer).count()
    };
    node.hear(0, node.second_vote_of(0, &[0, 1, 2]));
    assert_eq!(answers(&node), 0);
    node.hear(0, node.vote_of(0, 3, "abcd", None));
    assert_eq!(answers(&node), 1);
}
