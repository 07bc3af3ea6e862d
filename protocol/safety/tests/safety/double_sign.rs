use std::sync::Arc;

use sheaf_fixtures::{at, group, id, ids, signers};
use sheaf_safety::{DoubleSignDetector, ObservedSignature, Request};
use sheaf_types::{Basis, BlockRef, Group, Position, SignRequest, Slot, ValidatorIndex};

use crate::harness::{Harness, extending, first_input};

struct Watched {
    h: Harness,
    detector: DoubleSignDetector,
}

impl Watched {
    fn new() -> Self {
        let mut h = Harness::new();
        Self { detector: DoubleSignDetector::new(h.catch_up()), h }
    }

    fn ask(&mut self, request: Request) {
        let response = self.h.ask(request.clone()).expect("it signs");
        self.detector.note(&request, &response);
    }

    /// `None` if the observed passes, and else whether it conflicts with a stored signature.
    fn alarm(&self, observed: ObservedSignature) -> Option<bool> {
        self.detector.check(&observed).err().map(|contradiction| contradiction.conflicts)
    }

    fn votes(&self, slot: u64, round: u8, letters: &str) -> ObservedSignature {
        ObservedSignature::Certificate(
            self.h.network.unanimous(Position { slot: Slot(slot), ..at(1, round) }, ids(letters)),
        )
    }

    fn checkpoint(&self, slot: u64, log_size: u64, voters: &[u16]) -> ObservedSignature {
        ObservedSignature::Checkpoint(Arc::new(
            self.h.network.signed_by(self.h.checkpoint(slot, log_size), signers(voters)),
        ))
    }
}

fn block(slot: u64, lane: u16, letter: char) -> ObservedSignature {
    ObservedSignature::Block(BlockRef { slot: Slot(slot), lane: ValidatorIndex(lane), id: id(letter) })
}

#[test]
fn a_vote_above_or_against_the_last_one_is_noticed_and_an_earlier_one_is_not() {
    let mut w = Watched::new();
    let basis = Basis::Justified(w.h.network.after(1, [group("abcd", &[1, 2, 3])]));
    w.ask(w.h.message(SignRequest::Vote { position: at(1, 2), basis, ticket: None }));
    assert_eq!(w.alarm(w.votes(1, 1, "wxyz")), None);
    assert_eq!(w.alarm(w.votes(1, 2, "abcd")), None);
    assert_eq!(w.alarm(w.votes(1, 2, "ab")), Some(true));
    assert_eq!(w.alarm(w.votes(1, 3, "abcd")), Some(false));
    assert!(
        w.detector.check(&w.votes(2, 1, "abcd")).unwrap_err().to_string().contains("sheaf guardian recover")
    );
}

#[test]
fn its_vote_is_found_in_a_nested_certificate_and_the_votes_of_others_pass() {
    let w = Watched::new();
    for (voters, alarm) in [([1, 2, 3], None), ([0, 1, 2], Some(false))] {
        let justification = Some(w.h.network.after(1, [group("abcd", &voters)]));
        let outer = w.h.network.certify(at(1, 2), [Group { justification, ..group("abcd", &[1, 2, 3]) }]);
        assert_eq!(w.alarm(ObservedSignature::Certificate(Arc::new(outer))), alarm);
    }
}

#[test]
fn a_block_of_its_lane_must_be_the_one_that_it_signed_under_either_scheme_of_ids() {
    let mut w = Watched::new();
    w.ask(w.h.proposal(2, "abc"));
    let cases = [
        (2, 0, 'a', None),
        (2, 0, 'c', None),
        (2, 1, 'x', None),
        (2, 0, 'x', Some(true)),
        (3, 0, 'a', Some(false)),
    ];
    for (slot, lane, letter, alarm) in cases {
        assert_eq!(w.alarm(block(slot, lane, letter)), alarm, "{slot} {lane} {letter}");
    }
}

#[test]
fn a_checkpoint_above_or_against_the_last_one_is_noticed() {
    let mut w = Watched::new();
    assert_eq!(w.alarm(w.checkpoint(5, 3, &[0, 1, 2])), Some(false));
    w.ask(extending(w.h.checkpoint(5, 3), 0));
    // The stored vote comes back, and must not be noted as one for this checkpoint.
    w.ask(extending(w.h.checkpoint(5, 4), 0));
    assert_eq!(w.detector.state().signed_log_size(), 3);
    for (slot, size, alarm) in [(4, 9, None), (5, 3, None), (5, 4, Some(true)), (6, 3, Some(false))] {
        assert_eq!(w.alarm(w.checkpoint(slot, size, &[0, 1, 2])), alarm, "{slot} {size}");
    }
    assert_eq!(w.alarm(w.checkpoint(6, 3, &[1, 2, 3])), None);
}

#[test]
fn it_keeps_step_with_the_guardian_and_a_replay_from_a_closed_slot_passes() {
    let mut w = Watched::new();
    for slot in 1..=40 {
        w.ask(w.h.proposal(slot, "a"));
        w.ask(w.h.message(first_input(slot, "abcd")));
    }
    assert_eq!(*w.detector.state(), w.h.state().unwrap());
    assert_eq!((w.alarm(w.votes(24, 4, "abcd")), w.alarm(block(24, 0, 'x'))), (None, None));
}

#[test]
fn a_fresh_state_tells_a_second_node_from_a_restored_backup() {
    let mut w = Watched::new();
    let backup = w.h.saved();
    w.h.sign(first_input(1, "abcd")).unwrap();
    assert_eq!(w.alarm(w.votes(1, 1, "abcd")), Some(false));
    w.ask(Request::ConsensusState);
    assert_eq!(w.alarm(w.votes(1, 1, "abcd")), None);
    w.h.start_from(backup, None);
    w.ask(Request::ConsensusState);
    assert_eq!(w.alarm(w.votes(1, 1, "abcd")), Some(false));
}
