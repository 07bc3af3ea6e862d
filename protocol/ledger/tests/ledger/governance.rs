use sheaf_fixtures::{genesis, id, validator};
use sheaf_ledger::{Rejection, amend};
use sheaf_types::{Approval, Change, Genesis, Parameters, Stake, SystemTransaction, TxId, Validator};

use crate::node::{Node, brief};
use crate::orders::{add, approved, remove, set_stake, without_possession};

/// Checks too that the transaction changes nothing, and that `amend` foresees the verdict.
#[track_caller]
fn refusal(node: &mut Node, transaction: &SystemTransaction) -> Rejection {
    let before = node.ledger.draft().clone();
    let verdict = node.submit(transaction);
    assert_eq!(verdict, amend(&before, transaction, &node.committee).map(drop));
    assert_eq!(*node.ledger.draft(), before);
    verdict.expect_err("it is refused")
}

#[test]
fn a_motion_takes_effect_at_the_next_epoch_and_never_enters_the_log() {
    let mut node = Node::new(&[1; 3]);
    let motion = node.motion([add(3, 5), remove(0), set_stake(1, 2)]).to_bytes();
    let appended = node.append_bytes(0, 1, &[b"a".into(), b"a".into(), motion.clone(), b"b".into()]);
    assert_eq!(appended.verdicts, [(TxId::of(&motion), Ok(()))]);
    assert_eq!((appended.segment.ids.len(), appended.segment.skipped), (2, vec![1, 2]));
    assert!(node.close().draft.is_some() && node.close().draft.is_none());
    assert_eq!(node.roll(), "v0:1 v1:1 v2:1 |");
    node.finish_epoch();
    assert_eq!(node.roll(), "v1:2 v2:1 v3:5 |");
}

#[test]
fn a_motion_needs_the_signatures_of_a_quorum_of_this_epochs_stake() {
    let mut node = Node::new(&[3, 1, 1, 1]);
    node.pass([add(4, 100)]);
    let motion = node.motion([remove(1)]);
    let signed = |operators| approved(motion.clone(), operators);
    let twice = SystemTransaction {
        approvals: [signed(&[0]).approvals, signed(&[0]).approvals].concat(),
        ..motion.clone()
    };
    let mut forged = signed(&[0, 1, 2]);
    forged.approvals[2] =
        Approval { signature: forged.approvals[0].signature, ..forged.approvals[2].clone() };
    let altered = SystemTransaction { order: node.motion([remove(2)]).order, ..motion.clone() };
    let short = |stake| Rejection::NoQuorum { stake, needed: 5 };
    for (transaction, expected) in [
        (signed(&[]), short(0)),
        (signed(&[0, 1]), short(4)),
        (signed(&[1, 2, 3]), short(3)),
        (signed(&[0, 4]), short(3)),
        (twice, short(3)),
        (forged, Rejection::Signature(validator(2, 1).operator_key)),
        (altered, Rejection::Signature(validator(0, 1).operator_key)),
    ] {
        assert_eq!(refusal(&mut node, &transaction), expected);
    }
    assert_eq!(node.submit(&signed(&[0, 1, 2])), Ok(()));
}

#[test]
fn an_operator_of_several_validators_signs_once_with_the_stake_of_each() {
    let mut validators = genesis(&[1; 4], brief()).validators;
    validators[1].operator_key = validators[0].operator_key;
    let mut node = Node::of(Genesis::new("test", brief(), validators).committee().unwrap());
    let motion = node.motion([remove(3)]);
    assert_eq!(
        refusal(&mut node, &approved(motion.clone(), &[0, 1])),
        Rejection::NoQuorum { stake: 2, needed: 3 }
    );
    assert_eq!(node.submit(&approved(motion, &[0, 2])), Ok(()));
}

#[test]
fn a_motion_counts_on_one_chain_and_once_even_in_a_later_epoch() {
    let mut node = Node::new(&[1]);
    let motion = node.motion([set_stake(0, 2)]);
    let foreign = approved(SystemTransaction { genesis: id('x'), ..motion.clone() }, &[0]);
    let early = approved(SystemTransaction { sequence: 1, ..motion.clone() }, &[0]);
    assert_eq!(refusal(&mut node, &foreign), Rejection::WrongChain(id('x')));
    assert_eq!(refusal(&mut node, &early), Rejection::Sequence { found: 1, expected: 0 });
    assert_eq!(node.submit(&motion), Ok(()));
    for _ in 0..2 {
        assert_eq!(refusal(&mut node, &motion), Rejection::Sequence { found: 0, expected: 1 });
        node.finish_epoch();
    }
    let bad_signature = Rejection::Signature(validator(0, 1).operator_key);
    assert_eq!(refusal(&mut node, &SystemTransaction { sequence: 1, ..motion }), bad_signature);
    let moved = SystemTransaction { genesis: node.committee.genesis(), sequence: 1, ..foreign };
    assert_eq!(refusal(&mut node, &moved), bad_signature);
}

#[test]
fn one_bad_change_refuses_its_whole_motion() {
    let (old, new) = (validator(0, 1), validator(5, 1));
    let adding = |validator| vec![Change::Add(Box::new(validator))];
    let (vote_key, proof_of_possession) = (old.vote_key, old.proof_of_possession);
    for (changes, cause) in [
        (adding(without_possession(new.clone())), "proof of possession"),
        (adding(Validator { name: old.name, ..new.clone() }), "`name` of validator v0"),
        (adding(Validator { name: "v2".into(), ..new.clone() }), "`name` of validator v2"),
        (adding(Validator { address: old.address, ..new.clone() }), "`address`"),
        (
            adding(Validator { vote_key, proof_of_possession, ..new.clone() }),
            "`vote_key` of validator v5 is already",
        ),
        (adding(Validator { proposal_key: old.proposal_key, ..new.clone() }), "`proposal_key`"),
        (adding(Validator { identity_key: old.identity_key, ..new }), "`identity_key`"),
        (vec![remove(0), set_stake(1, 0)], "it has 0 validators"),
        (vec![set_stake(0, 1 << 62)], "add up to more"),
        (vec![set_stake(0, Stake::MAX), set_stake(1, 2)], "add up to more"),
        (vec![remove(9)], "no validator \"v9\""),
        (vec![set_stake(9, 1)], "no validator \"v9\""),
        (vec![Change::SetParameters(Parameters { pipeline_depth: 0, ..brief() })], "`pipeline_depth`"),
    ] {
        let mut node = Node::new(&[1, 1]);
        let motion = node.motion([vec![add(2, 0), Change::EndEpoch], changes].concat());
        let refusal = refusal(&mut node, &motion).to_string();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(node.close().progress.last_slot, None);
    }
}

#[test]
fn only_the_first_two_system_transactions_of_a_block_are_read_and_none_reaches_the_application() {
    let mut node = Node::new(&[1]);
    let (motion, mut next_version) = (node.motion([set_stake(0, 2)]).to_bytes(), node.motion([]).to_bytes());
    next_version[SystemTransaction::PREFIX.len() - 1] += 1;
    let appended = node.append_bytes(0, 1, &[motion[..20].into(), next_version, motion.clone()]);
    let verdicts: Vec<_> = appended.verdicts.into_iter().map(|(_, verdict)| verdict).collect();
    assert_eq!(verdicts, [Rejection::Malformed, Rejection::Malformed, Rejection::Crowded].map(Err));
    assert_eq!((appended.segment.ids, node.ledger.draft().motion_sequence), (vec![], 0));
    assert_eq!(node.append_bytes(0, 1, &[motion]).verdicts[0].1, Ok(()), "the limit is for each block");
}

#[test]
fn a_validator_without_stake_is_on_standby_until_it_gets_some() {
    let mut node = Node::new(&[1, 1]);
    for (changes, roll) in
        [([add(2, 0), set_stake(0, 0)], "v1:1 | v2:0 v0:0"), ([set_stake(2, 4), remove(0)], "v1:1 v2:4 |")]
    {
        node.pass(changes);
        node.finish_epoch();
        assert_eq!(node.roll(), roll);
    }
}

#[test]
fn the_application_sets_registered_validators_stakes_unless_that_would_make_the_set_invalid() {
    let unchanged = "v0:1 v1:1 | v2:0";
    for (stakes, roll) in [
        (&[(0, 7), (2, 3)][..], "v0:7 v1:1 v2:3 |"),
        (&[(0, 0), (9, 5)], "v1:1 | v2:0 v0:0"),
        (&[(0, 0), (1, 0)], unchanged),
        (&[(0, 5), (1, Stake::MAX)], unchanged),
    ] {
        let mut node = Node::new(&[1, 1]);
        node.pass([add(2, 0)]);
        node.app.stakes = stakes.iter().map(|(number, stake)| (format!("v{number}"), *stake)).collect();
        node.finish_epoch();
        assert_eq!(node.roll(), roll);
    }
}
