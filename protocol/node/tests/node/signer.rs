use std::sync::Arc;

use sheaf_consensus::Audience;
use sheaf_fixtures::{at as position, ids};
use sheaf_ledger::Executed;
use sheaf_node_core::{
    CallFailure, Effect, Envelope, Machine, NodeSettings, Restorable, Sign, SignerInput, Write,
};
use sheaf_safety::{ObservedSignature, Refusal, Request};
use sheaf_shred::Shredder;
use sheaf_types::{Basis, Digest, Epoch, SignRequest, Slot, ValidatorIndex};

use crate::rig::{OBSERVER, Rig, at, new_guardian, settings};
use crate::summary;

type Effects = Vec<Effect<Arc<[Request]>>>;

fn vote() -> SignRequest {
    SignRequest::Vote { position: position(1, 1), basis: Basis::Input(ids("abcd")), ticket: None }
}

/// Has the guardian answer each call in turn, and returns the calls' sizes among the other effects.
fn converse(rig: &mut Rig, mut effects: Effects) -> String {
    let mut words = Vec::new();
    while let Some(Effect::Task(requests)) = effects.pop_if(|last| matches!(last, Effect::Task(_))) {
        words.extend(summary::of(&effects).into_iter().chain([format!("call {}", requests.len())]));
        let answers = rig.call_guardian(&requests);
        effects = rig.machines.signer.handle(answers, at(0));
    }
    [words, summary::of(&effects)].concat().join(", ")
}

fn tell(rig: &mut Rig, input: SignerInput) -> String {
    let effects = rig.machines.signer.handle(input, at(0));
    converse(rig, effects)
}

fn tick(rig: &mut Rig, milliseconds: u64) -> String {
    let effects = rig.machines.signer.tick(at(milliseconds));
    converse(rig, effects)
}

const ATTACHES: &str = "call 1, call 1, Signing, replica GuardianReady";

fn attached() -> Rig {
    let mut rig = Rig::among_four(0, settings());
    assert_eq!(tick(&mut rig, 0), ATTACHES);
    rig
}

/// Asks for `sign`, and gives the machine `answer` in the guardian's place.
fn answer(rig: &mut Rig, sign: Sign, answer: SignerInput) -> String {
    tell(rig, SignerInput::Sign(sign));
    assert_eq!(summary::of(&rig.machines.signer.handle(SignerInput::Flush, at(0))), ["task"]);
    tell(rig, answer)
}

fn checkpoint(rig: &Rig, slot: u64) -> Sign {
    let checkpoint = Arc::new(rig.network.checkpoint(Slot(slot), rig.network.committee.opening().tree));
    Sign::Checkpoint(Executed { checkpoint, signature: None })
}

#[test]
fn a_node_that_cannot_sign_says_why_and_tries_again_only_if_that_may_help() {
    let mut keyless = Rig::among_four(0, settings());
    keyless.guardian = new_guardian(1);
    for (mut rig, expected, retry) in [
        (Rig::among_four(OBSERVER, settings()), "NotNeeded", None),
        (
            Rig::among_four(0, NodeSettings { has_guardian: false, ..settings() }),
            "gives it no guardian",
            Some(2000),
        ),
        (keyless, "does not hold the signing keys that epoch 0 lists for v0", Some(2000)),
    ] {
        let words = tick(&mut rig, 0);
        assert!(words.contains("replica GuardianAway") && words.ends_with(expected), "{words}");
        assert_eq!(rig.machines.signer.deadline(), retry.map(|ms| at(ms).time));
    }
}

#[test]
fn a_guardian_is_led_through_the_epochs_that_it_missed_and_never_back() {
    let (mut ahead, mut behind) = (Rig::solo(settings()), Rig::solo(settings()));
    ahead.run_to_epoch(1);
    let opens_epoch_2 = (0..20).find_map(|_| {
        ahead.tick();
        ahead.deliver_until(|envelope| matches!(envelope, Envelope::Signer(SignerInput::Enter(_))))
    });
    let Some(Envelope::Signer(enter)) = opens_epoch_2 else { panic!("the epoch did not end") };
    behind.guardian = std::mem::replace(&mut ahead.guardian, new_guardian(0));
    assert!(tick(&mut behind, 0).ends_with("the guardian is in epoch 1, and this node is catching up"));
    assert_eq!(tell(&mut ahead, enter), ATTACHES);
}

#[test]
fn requests_that_arrive_together_share_a_call_which_has_only_the_newest_checkpoint() {
    let mut rig = attached();
    let block = Arc::new(rig.block(0, "a"));
    rig.disk.database.commit(&[Write::Block(block.clone())]).unwrap();
    let publish = Sign::Block { to: Audience::AllPeers, block: block.header().block };
    let signs = [checkpoint(&rig, 1), publish, Sign::Message(vote()), checkpoint(&rig, 2)];
    assert_eq!(signs.map(|sign| tell(&mut rig, SignerInput::Sign(sign))), ["signer", "", "", ""]);
    assert_eq!(
        tell(&mut rig, SignerInput::Flush),
        "call 3, send Piece, replica Signed, replica CheckpointSigned"
    );
}

#[test]
fn nothing_that_descends_from_a_refused_block_is_published() {
    let mut rig = attached();
    let (author, roots) = (ValidatorIndex(0), vec![Digest([1; 32])]);
    rig.call_guardian(&[Request::Proposal { epoch: Epoch(0), author, slot: Slot(1), roots }]);
    let tip = rig.network.committee.opening_tips()[0];
    let mut publish = |slot, parent| {
        let built = Shredder::new(rig.network.committee.clone()).build(Slot(slot), parent, 0, &[]).unwrap();
        let block = built.header().block;
        rig.disk.database.commit(&[Write::Block(Arc::new(built))]).unwrap();
        tell(&mut rig, SignerInput::Sign(Sign::Block { to: Audience::AllPeers, block }));
        (block, tell(&mut rig, SignerInput::Flush))
    };
    let refused = publish(1, tip);
    let child = publish(2, refused.0);
    let (grandchild, new_start) = (publish(3, child.0), publish(4, tip));
    assert_eq!(
        [refused.1, child.1, grandchild.1, new_start.1],
        ["call 1, report", "call 1", "call 1", "call 1, send Piece"]
    );
}

#[test]
fn a_refusal_detaches_the_guardian_only_if_it_is_out_of_step() {
    for (refusal, expected, is_detached) in [
        (Refusal::SlotClosed { slot: Slot(1), floor: Slot(1) }, "", false),
        (Refusal::ConflictingProposal(Slot(1)), "report", false),
        (Refusal::NotInitialized, "report, replica GuardianAway, not signing", true),
        (
            Refusal::WrongEpoch { current: Epoch(1), asked: Epoch(0) },
            "report, replica GuardianAway, not signing",
            true,
        ),
        (Refusal::Storage("full".into()), "report, replica GuardianAway, not signing", true),
    ] {
        let mut rig = attached();
        let words = answer(&mut rig, Sign::Message(vote()), SignerInput::Answered(Ok(vec![Err(refusal)])));
        assert_eq!(words.split(':').next(), Some(expected));
        assert_eq!(rig.machines.signer.deadline().is_some(), is_detached);
    }
}

#[test]
fn a_guardian_that_is_away_is_asked_nothing_until_it_is_attached_again() {
    let failure = |is_fatal| SignerInput::Answered(Err(CallFailure { reason: "gone".into(), is_fatal }));
    let mut rig = attached();
    assert_eq!(
        answer(&mut rig, Sign::Message(vote()), failure(false)),
        "replica GuardianAway, not signing: gone"
    );
    tell(&mut rig, SignerInput::Sign(Sign::Message(vote())));
    assert_eq!(
        [tell(&mut rig, SignerInput::Flush), tick(&mut rig, 249), tick(&mut rig, 250)],
        ["", "", ATTACHES]
    );
    assert_eq!(answer(&mut rig, Sign::Message(vote()), failure(true)), "halt: the guardian stopped: gone");
}

#[test]
fn a_signature_that_the_guardian_does_not_know_of_disowns_it_for_good() {
    let mut rig = attached();
    let observed = ObservedSignature::Certificate(rig.network.unanimous(position(1, 1), ids("abcd")));
    assert_eq!(tell(&mut rig, SignerInput::Observed(observed)), "call 1, replica GuardianAway, Disowned");
    let context = rig.context();
    assert_eq!(tell(&mut rig, SignerInput::Enter(context)), "replica GuardianAway");
    assert_eq!(rig.machines.signer.deadline(), None);
}

#[test]
fn a_guardian_that_has_forgotten_what_is_on_the_nodes_disk_is_never_announced_as_ready() {
    let mut rig = Rig::solo(settings());
    (0..3).for_each(|_| rig.advance());
    rig.guardian = new_guardian(0);
    rig.restart(settings()).unwrap();
    assert_eq!(tick(&mut rig, 0), "call 1, call 1, call 1, replica GuardianAway, Disowned");
}

#[test]
fn what_another_node_had_the_same_guardian_sign_raises_no_alarm() {
    let mut rig = attached();
    rig.call_guardian(&[Request::Message { epoch: Epoch(0), request: vote() }]);
    let observed = ObservedSignature::Certificate(rig.network.unanimous(position(1, 1), ids("abcd")));
    assert_eq!([(); 2].map(|()| tell(&mut rig, SignerInput::Observed(observed.clone()))), ["call 1", ""]);
}

#[test]
fn a_refused_checkpoint_is_repeated_only_if_another_node_has_moved_the_start_of_its_proof() {
    for (is_moved, expected) in [
        (false, "report, call 1"),
        (true, "report, call 1, replica GuardianAway, not signing: another node has used the guardian"),
    ] {
        let mut rig = attached();
        if is_moved {
            let tree = sheaf_types::TreeHead { size: 1, root: sheaf_types::TreeHash::empty() };
            let checkpoint = Box::new(rig.network.checkpoint(Slot(1), tree));
            rig.call_guardian(&[Request::Checkpoint {
                checkpoint,
                extension: Default::default(),
                execution: None,
            }]);
        }
        let (sign, refusal) = (checkpoint(&rig, 2), Refusal::InvalidExtension { from: 0, to: 0 });
        assert_eq!(answer(&mut rig, sign, SignerInput::Answered(Ok(vec![Err(refusal)]))), expected);
    }
}
