use sheaf_fixtures::{id, signers};
use sheaf_safety::{Refusal, Request};
use sheaf_types::{Checkpoint, Claim, Ed25519Key, Ed25519Signature, ExtensionProof, Slot};

use crate::harness::{Harness, tree};

#[test]
fn a_checkpoint_is_signed_once_and_repeated_whatever_is_asked() {
    let mut h = Harness::new();
    let vote = h.attest(h.checkpoint(5, 3), 0).unwrap();
    let message = h.network.committee.checkpoint_message(Slot(5), h.checkpoint(5, 3).hash());
    assert!(
        h.network.committee.verifier().verify(&[Claim { message, signers: signers(&[0]) }], &vote.signature)
    );
    h.restart();
    assert_eq!(h.attest(h.checkpoint(5, 7), 3), Ok(vote));
    assert_eq!(
        h.state().map(|state| (state.last_checkpoint(), state.signed_log_size())),
        Ok((Some(vote), 3))
    );
}

#[test]
fn no_checkpoint_comes_before_the_last_or_after_the_end_of_the_epoch() {
    let mut h = Harness::new();
    h.attest(h.checkpoint(5, 3), 0).unwrap();
    assert_eq!(
        h.attest(h.checkpoint(4, 3), 3),
        Err(Refusal::LastCheckpoint { asked: Slot(4), last: Slot(5) })
    );
    h.attest(h.network.last_checkpoint(Slot(6), tree(3), |_| {}), 3).unwrap();
    h.restart();
    assert_eq!(h.attest(h.checkpoint(7, 3), 3), Err(Refusal::EpochEnded { asked: Slot(7), last: Slot(6) }));
}

#[test]
fn the_log_only_grows_from_the_opening_and_then_from_the_last_checkpoint() {
    let mut h = Harness::new();
    h.end_epoch(3, |_| {});
    h.catch_up();
    for (slot, from, to) in [(10, 3, 7), (20, 7, 13)] {
        let rewritten = |size| Checkpoint { accumulator_root: tree(99).root, ..h.checkpoint(slot, size) };
        for (checkpoint, proof_from) in [
            (h.checkpoint(slot, from - 1), from),
            (rewritten(from), from),
            (rewritten(to), from),
            (h.checkpoint(slot, to), 0),
        ] {
            let refusal = Refusal::InvalidExtension { from, to: checkpoint.log_size };
            assert_eq!(h.attest(checkpoint, proof_from), Err(refusal));
        }
        h.attest(h.checkpoint(slot, to), from).unwrap();
        h.restart();
    }
}

#[test]
fn a_checkpoint_of_another_chain_or_opening_is_refused() {
    let mut h = Harness::new();
    let sound = h.checkpoint(5, 3);
    for foreign in [
        Checkpoint { genesis: id('x'), ..sound.clone() },
        Checkpoint { opened_by: id('x'), ..sound },
        h.checkpoint(0, 3),
    ] {
        assert_eq!(h.attest(foreign.clone(), 0), Err(Refusal::ForeignCheckpoint(foreign.slot)));
    }
}

#[test]
fn with_an_execution_key_the_executor_must_have_signed_the_next_epochs_state_too() {
    let mut h = Harness::new();
    h.start_from(h.saved(), Some(Ed25519Key::from_seed(&[1; 32])));
    let executed = h.network.last_checkpoint(Slot(5), tree(3), |_| {});
    let altered = h.network.last_checkpoint(Slot(5), tree(3), |charter| charter.validators[0].stake = 100);
    let mut ask = |checkpoint: &Checkpoint, seed: Option<u8>| {
        let execution = seed.map(|seed| Ed25519Signature::new(&[seed; 32], &executed.execution_message()));
        h.ask(Request::Checkpoint {
            checkpoint: Box::new(checkpoint.clone()),
            extension: ExtensionProof::default(),
            execution,
        })
    };
    assert_eq!(ask(&executed, None), Err(Refusal::MissingExecutionSignature(Slot(5))));
    assert_eq!(ask(&executed, Some(2)), Err(Refusal::InvalidExecutionSignature(Slot(5))));
    assert_eq!(ask(&altered, Some(1)), Err(Refusal::InvalidExecutionSignature(Slot(5))));
    assert!(ask(&executed, Some(1)).is_ok());
}
