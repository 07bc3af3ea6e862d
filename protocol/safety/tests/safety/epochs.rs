use sheaf_fixtures::{genesis, keys, signers, validator};
use sheaf_safety::{Idle, Refusal};
use sheaf_types::{
    CertifiedCheckpoint, Epoch, EpochProof, EpochProofError, Invalid, Parameters, Signed, Signer, Slot,
    Validator, ValidatorIndex,
};

use crate::harness::{Harness, extending, first_input, guardian, tree};

fn links(checkpoints: &[CertifiedCheckpoint]) -> EpochProof {
    EpochProof { genesis: None, checkpoints: checkpoints.to_vec() }
}

#[test]
fn nothing_is_signed_after_any_start_until_it_is_initialised() {
    let mut h = Harness::new();
    h.guardian = guardian(h.saved(), None);
    for request in [h.proposal(1, "a"), h.message(first_input(1, "abcd")), extending(h.checkpoint(1, 1), 0)] {
        assert_eq!(h.ask(request), Err(Refusal::NotInitialized));
    }
    let state = h.state().unwrap();
    assert_eq!((state.is_initialized, state.validator, state.why_idle().is_some()), (false, None, true));
    assert_eq!(h.catch_up().why_idle(), None);
}

#[test]
fn a_first_proof_starts_with_a_valid_genesis() {
    let mut h = Harness::uninitialized();
    assert_eq!(h.initialize(links(&[]), "v0"), Err(EpochProofError::Empty.into()));
    let mut unproven = h.proof.clone();
    unproven.genesis.as_mut().unwrap().validators[1].proof_of_possession = keys(2).proof_of_possession();
    assert!(matches!(h.initialize(unproven, "v0"), Err(Refusal::InvalidGenesis(_))));
    let end = h.end_epoch(10, |_| {});
    assert_eq!(h.initialize(links(&[end]), "v0"), Err(Refusal::NeedsGenesis));
    assert_eq!(h.state().unwrap().waypoint, None);
    assert_eq!(h.catch_up().epoch, Epoch(1));
}

#[test]
fn the_same_epoch_resets_nothing() {
    let mut h = Harness::new();
    let vote = h.sign(first_input(1, "abcd")).unwrap();
    assert_eq!(h.catch_up().messages(), [vote]);
}

#[test]
fn a_later_epoch_moves_the_waypoint_and_starts_the_watermarks_at_its_opening() {
    let mut h = Harness::new();
    h.sign(first_input(40, "abcd")).unwrap();
    h.attest(h.checkpoint(40, 3), 0).unwrap();
    h.end_epoch(10, |_| {});
    h.catch_up();
    h.proof.genesis = None;
    h.restart();
    let state = h.state().unwrap();
    assert_eq!((state.epoch, state.waypoint), (Epoch(1), Some(h.network.committee.opening().waypoint())));
    assert_eq!((state.messages(), state.last_checkpoint(), state.signed_log_size()), (vec![], None, 10));
    assert_eq!(h.propose(10, "a"), Err(Refusal::SlotClosed { slot: Slot(10), floor: Slot(10) }));
    assert!(h.propose(11, "a").is_ok());
}

#[test]
fn every_signing_call_must_be_for_the_current_epoch() {
    let mut h = Harness::new();
    let calls = |h: &Harness| {
        [h.proposal(30, "a"), h.message(first_input(30, "abcd")), extending(h.checkpoint(30, 30), 10)]
    };
    let past = calls(&h);
    h.end_epoch(10, |_| {});
    h.catch_up();
    h.end_epoch(20, |_| {});
    for (asked, requests) in [(0, past), (2, calls(&h))] {
        for request in requests {
            assert_eq!(h.ask(request), Err(Refusal::WrongEpoch { current: Epoch(1), asked: Epoch(asked) }));
        }
    }
}

#[test]
fn a_stale_foreign_broken_or_overlong_proof_changes_nothing() {
    let mut h = Harness::new();
    let founding = h.proof.clone();
    let first = h.end_epoch(10, |_| {});
    let before = h.catch_up();
    let too_few =
        h.network.signed_by(h.network.last_checkpoint(Slot(20), tree(20), |_| {}), signers(&[0, 1]));
    let (second, other) = (h.end_epoch(20, |_| {}), genesis(&[1; 3], Parameters::default()));
    let cases = [
        (founding, Refusal::StaleProof { current: Epoch(1), reaches: Epoch(0) }),
        (
            EpochProof { genesis: Some(other.clone()), checkpoints: vec![] },
            Refusal::WrongChain { recorded: h.network.committee.genesis(), given: other.hash() },
        ),
        (links(&[second]), EpochProofError::MissesWaypoint(before.waypoint.unwrap()).into()),
        (
            links(&[first.clone(), too_few]),
            EpochProofError::Link { epoch: Epoch(1), cause: Invalid::Stake { stake: 2, needed: 3 } }.into(),
        ),
        (links(&vec![first; 65]), Refusal::TooLarge { size: 65, limit: 64, unit: "links".into() }),
    ];
    for (proof, refusal) in cases {
        assert_eq!(h.initialize(proof, "v0"), Err(refusal));
        assert_eq!(h.state().unwrap(), before);
    }
}

#[test]
fn an_epoch_with_an_unknown_feature_is_neither_entered_nor_passed_through() {
    let mut h = Harness::new();
    for (slot, features) in [(10, vec!["novelty".to_owned()]), (20, vec![])] {
        h.end_epoch(slot, |charter| charter.parameters.features = features);
        let refusal = Refusal::UnknownFeature { epoch: Epoch(1), feature: "novelty".into() };
        assert_eq!(h.initialize(h.proof.clone(), "v0"), Err(refusal));
    }
}

#[test]
fn it_follows_the_epochs_and_signs_nothing_while_it_is_out_of_the_set() {
    let mut h = Harness::new();
    h.end_epoch(10, |charter| drop(charter.validators.remove(0)));
    let idle = Idle::NotInSet { name: "v0".into(), epoch: Epoch(1) };
    assert_eq!(h.catch_up().validator, None);
    assert_eq!(h.sign(first_input(11, "abc")), Err(idle.into()));
    h.end_epoch(20, |charter| charter.validators.push(validator(0, 1)));
    assert_eq!(h.catch_up().validator, Some(ValidatorIndex(3)));
}

#[test]
fn it_signs_with_the_keys_that_the_set_lists_and_not_without_them() {
    let mut h = Harness::new();
    h.end_epoch(10, |charter| charter.validators[0] = Validator { name: "v0".into(), ..validator(9, 1) });
    h.catch_up();
    assert_eq!(h.propose(11, "a"), Err(Idle::KeysNotHeld { name: "v0".into(), epoch: Epoch(1) }.into()));
    h.guardian.add_keys(Box::new(keys(9)));
    h.catch_up();
    let Ok(Signed::Vote(vote)) = h.sign(first_input(11, "abcd")) else { panic!("no vote") };
    assert_eq!(vote.signature, keys(9).sign(&h.network.committee.vote_message(vote.position, &vote.vector)));
}

#[test]
fn a_node_with_another_name_cannot_unseat_the_one_that_it_signs_for() {
    let mut h = Harness::new();
    let refusal = Refusal::OtherValidator { signing_for: "v0".into(), asked: "v1".into() };
    assert_eq!(h.initialize(h.proof.clone(), "v1"), Err(refusal));
    assert!(matches!(h.initialize(h.proof.clone(), &"v".repeat(65)), Err(Refusal::TooLarge { .. })));
    assert!(h.propose(1, "a").is_ok());
}
