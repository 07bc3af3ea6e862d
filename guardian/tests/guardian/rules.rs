//! Every call and its refusals, against every form, with restarts between.

use std::sync::Arc;

use sheaf_config::ExecutionKey;
use sheaf_fixtures::{SLOT, at, genesis, group, id, ids, later, signers, skips, validator};
use sheaf_safety::{Idle, Refusal, Request};
use sheaf_types::{
    Basis, Certificate, Checkpoint, Ed25519Signature, Epoch, EpochProof, EpochProofError, ExtensionProof,
    Invalid, Parameters, SignRequest, Slot, Ticket, TreeHash, TreeHead, TxId, Validator, ValidatorIndex,
    View,
};

use crate::rig::{FORMS, Rig};

fn initialize(proof: EpochProof) -> impl FnOnce(&Rig) -> Request {
    |_| Request::Initialize { proof: Box::new(proof), name: "v0".into() }
}

fn high(rig: &Rig, view: u32) -> Arc<Certificate> {
    rig.network.output(view, if view == 1 { ids("a") } else { later(0, "a") })
}

fn later_vote(view: u32, letters: &str, ticket_from: Option<u32>) -> impl Fn(&Rig) -> Request {
    move |rig| {
        let ticket = ticket_from.map(|view| Ticket::Certified(high(rig, view)));
        rig.message(SignRequest::Vote {
            position: at(view, 1),
            basis: Basis::Input(later(0, letters)),
            ticket,
        })
    }
}

fn timeout(view: u32, named: u32, has_value: bool) -> impl Fn(&Rig) -> Request {
    move |rig| {
        let empty = if has_value { high(rig, view) } else { rig.network.output(view, skips(1)) };
        rig.message(SignRequest::Timeout {
            ticket: Ticket::Certified(high(rig, view - 1)),
            empty,
            best: high(rig, named),
        })
    }
}

/// A log of one transaction.
fn log(transaction: &str) -> TreeHead {
    TreeHead { size: 1, root: TreeHash::leaf(&TxId::of(transaction.as_bytes())) }
}

fn attest(checkpoint: Checkpoint, executor: Option<[u8; 32]>) -> Request {
    let execution = executor.map(|seed| Ed25519Signature::new(&seed, &checkpoint.execution_message()));
    Request::Checkpoint { checkpoint: Box::new(checkpoint), extension: ExtensionProof::default(), execution }
}

fn checkpoint(slot: u64, transaction: &str) -> impl Fn(&Rig) -> Request {
    move |rig| attest(rig.network.checkpoint(Slot(slot), log(transaction)), None)
}

#[test]
fn initialising() {
    for form in FORMS {
        let mut rig = Rig::stopped(form, |_| {});
        rig.start().unwrap();
        let founding = rig.proof.clone();
        rig.refuses(|rig| rig.proposal(1, 'a'), Refusal::NotInitialized);
        rig.refuses(initialize(EpochProof::default()), EpochProofError::Empty);
        let old = [rig.proposal(11, 'a'), rig.input(11, "abcd"), checkpoint(11, "a")(&rig)];
        rig.end_epoch(10, 1, |_| {});
        rig.refuses(initialize(EpochProof { genesis: None, ..rig.proof.clone() }), Refusal::NeedsGenesis);
        rig.catch_up();
        rig.signs(|rig| rig.input(11, "abcd"));
        assert_eq!(rig.restart().messages().len(), 1);

        for request in old {
            rig.refuses(|_| request, Refusal::WrongEpoch { current: Epoch(1), asked: Epoch(0) });
        }
        rig.refuses(initialize(founding), Refusal::StaleProof { current: Epoch(1), reaches: Epoch(0) });
        let other = genesis(&[1], Parameters::default());
        let refusal = Refusal::WrongChain { recorded: rig.network.committee.genesis(), given: other.hash() };
        rig.refuses(initialize(EpochProof { genesis: Some(other), checkpoints: vec![] }), refusal);
        let (mut forged, end) = (rig.proof.clone(), rig.network.last_checkpoint(Slot(20), log("a"), |_| {}));
        forged.checkpoints.push(rig.network.signed_by(end, signers(&[0, 1])));
        let cause = Invalid::Stake { stake: 2, needed: 3 };
        rig.refuses(initialize(forged), EpochProofError::Link { epoch: Epoch(1), cause });

        rig.end_epoch(20, 2, |charter| {
            charter.validators[0] = Validator { name: "v0".into(), ..validator(9, 1) }
        });
        assert_eq!(rig.catch_up().messages(), []);
        rig.refuses(|rig| rig.proposal(21, 'a'), Idle::KeysNotHeld { name: "v0".into(), epoch: Epoch(2) });
        rig.end_epoch(30, 3, |charter| drop(charter.validators.remove(0)));
        rig.catch_up();
        rig.refuses(|rig| rig.proposal(31, 'a'), Idle::NotInSet { name: "v0".into(), epoch: Epoch(3) });
        rig.end_epoch(40, 4, |charter| charter.parameters.features.push("novelty".into()));
        rig.refuses(Rig::initialize, Refusal::UnknownFeature { epoch: Epoch(4), feature: "novelty".into() });
    }
}

#[test]
fn proposals() {
    for mut rig in FORMS.map(Rig::new) {
        let signed = rig.signs(|rig| rig.proposal(1, 'a'));
        rig.restart();
        rig.refuses(|rig| rig.proposal(1, 'b'), Refusal::ConflictingProposal(SLOT));
        assert_eq!(rig.signs(|rig| rig.proposal(1, 'a')), signed);
        let (me, other) = (ValidatorIndex(0), ValidatorIndex(1));
        let block = |author, roots| {
            move |_: &Rig| Request::Proposal { epoch: Epoch(0), author, slot: Slot(2), roots }
        };
        rig.refuses(block(other, vec![id('a')]), Refusal::NotAuthor { me, author: other });
        rig.refuses(block(me, vec![]), Refusal::InvalidProposal { slot: Slot(2), roots: 0 });
        rig.signs(|rig| rig.input(17, "abcd"));
        rig.refuses(|rig| rig.proposal(1, 'a'), Refusal::SlotClosed { slot: SLOT, floor: SLOT });
    }
}

#[test]
fn votes() {
    for mut rig in FORMS.map(Rig::new) {
        rig.refuses(|rig| rig.input(1, "abc"), Refusal::InvalidInput(at(1, 1)));
        let signed = rig.signs(|rig| rig.input(1, "abcd"));
        rig.restart();
        assert_eq!(rig.signs(|rig| rig.input(1, "wxyz")), signed);
        let second = |voters: &'static [u16]| {
            move |rig: &Rig| {
                let basis = Basis::Justified(rig.network.after(1, [group("abcd", voters)]));
                rig.message(SignRequest::Vote { position: at(1, 2), basis, ticket: None })
            }
        };
        rig.refuses(second(&[1, 2]), Invalid::Stake { stake: 2, needed: 3 });
        rig.signs(second(&[1, 2, 3]));
        rig.refuses(|rig| rig.input(1, "abcd"), Refusal::LastVoted { asked: at(1, 1), last: at(1, 2) });
        rig.refuses(later_vote(2, "a", None), Refusal::NoTicket { slot: SLOT, view: View(2) });
        rig.refuses(later_vote(2, "x", Some(1)), Refusal::InvalidInput(at(2, 1)));
        rig.signs(later_vote(2, "a", Some(1)));
    }
}

#[test]
fn timeouts() {
    for mut rig in FORMS.map(Rig::new) {
        rig.signs(later_vote(3, "a", Some(2)));
        rig.restart();
        rig.refuses(timeout(2, 1, false), Refusal::LastVoted { asked: at(2, 3), last: at(3, 1) });
        rig.refuses(timeout(3, 2, true), Invalid::Output);
        rig.refuses(timeout(3, 3, false), Invalid::Position);
        rig.refuses(timeout(3, 1, false), Refusal::PreferredView { named: View(1), preferred: View(2) });
        let signed = rig.signs(timeout(4, 3, false));
        rig.restart();
        assert_eq!(rig.signs(timeout(4, 1, false)), signed);
        rig.refuses(later_vote(4, "a", Some(3)), Refusal::TimedOut { asked: View(4), timed_out: View(4) });
        rig.refuses(timeout(3, 2, false), Refusal::TimedOut { asked: View(3), timed_out: View(4) });
    }
}

#[test]
fn checkpoints() {
    for mut rig in FORMS.map(Rig::new) {
        rig.refuses(checkpoint(0, "a"), Refusal::ForeignCheckpoint(Slot(0)));
        let signed = rig.signs(checkpoint(5, "a"));
        rig.restart();
        assert_eq!(rig.signs(checkpoint(5, "b")), signed);
        rig.refuses(checkpoint(4, "a"), Refusal::LastCheckpoint { asked: Slot(4), last: Slot(5) });
        rig.refuses(checkpoint(6, "b"), Refusal::InvalidExtension { from: 1, to: 1 });
        rig.signs(|rig| attest(rig.network.last_checkpoint(Slot(6), log("a"), |_| {}), None));
        rig.refuses(checkpoint(7, "a"), Refusal::EpochEnded { asked: Slot(7), last: Slot(6) });
    }
}

#[test]
fn the_execution_key() {
    for form in FORMS {
        let mut rig = Rig::stopped(form, |config| config.custody.execution_key = ExecutionKey::Local);
        rig.restart();
        let by = |executor| move |rig: &Rig| attest(rig.network.checkpoint(SLOT, log("a")), executor);
        rig.refuses(by(None), Refusal::MissingExecutionSignature(SLOT));
        rig.refuses(by(Some([1; 32])), Refusal::InvalidExecutionSignature(SLOT));
        rig.signs(by(rig.node_home.load_execution_key().unwrap()));
    }
}

#[test]
fn a_batch_of_any_size_is_answered_in_order() {
    for mut rig in FORMS.map(Rig::new) {
        let mut batch: Vec<_> =
            (1..=700).flat_map(|slot| [rig.proposal(slot, 'a'), rig.proposal(slot, 'b')]).collect();
        batch.insert(2, rig.input(1, &"a".repeat(1 << 20)));
        let mut answers = rig.link().call(&batch).unwrap();
        assert!(matches!(answers.remove(2), Err(Refusal::TooLarge { .. })));
        let expected = (1..=700).flat_map(|slot| [None, Some(Refusal::ConflictingProposal(Slot(slot)))]);
        assert!(answers.into_iter().map(Result::err).eq(expected));
        assert_eq!(rig.restart().last_proposal(), Slot(700));
    }
}
