use bytes::Bytes;
use sheaf_ledger::{BatchLink, LogPosition};
use sheaf_node_core::{
    CheckerInput, Effect, Envelope, ExecutorInput, Forwarder, Machine, ProposerInput, Report,
};
use sheaf_types::{Parameters, SystemTransaction, TxId, ValidatorIndex};

use crate::rig::{OBSERVER, Rig, at, batch, key, settings, solo_genesis};
use crate::summary;

/// Returns the link of the batch that follows these.
fn after(batches: &[&'static str]) -> Option<BatchLink> {
    let first = BatchLink { after: None, checked_to: LogPosition::default() };
    Some(batches.iter().fold(first, |link, words| BatchLink {
        after: Some(link.name(batch(words).iter().map(|word| TxId::of(word)))),
        ..link
    }))
}

fn forwarded(rig: &Rig, transactions: Vec<Bytes>, link: Option<BatchLink>) -> CheckerInput {
    let by = Forwarder { key: key(OBSERVER), link };
    CheckerInput::Forwarded { transactions, by, context: rig.context(), permit: None }
}

/// Offers a batch that the application would accept. Returns why it was discarded, if it was.
fn offer(rig: &mut Rig, words: &'static str, link: Option<BatchLink>) -> Option<String> {
    let input = forwarded(rig, batch(words), link);
    let mut effects = rig.machines.checker.handle(input, at(0));
    if let [Effect::Task(task)] = &effects[..] {
        let verdicts = vec![true; task.transactions.len()];
        effects = rig.machines.checker.handle(CheckerInput::Checked(Some(verdicts)), at(0));
    }
    summary::of(&effects).into_iter().find(|word| word.starts_with("discard"))
}

#[test]
fn a_forwarded_batch_is_taken_as_the_application_says_and_only_by_a_node_that_proposes() {
    let system = Bytes::from([&SystemTransaction::PREFIX[..], &[1]].concat());
    for (node, verdicts, expected) in [
        (0, Some(vec![false, true]), [batch("good"), vec![system.clone()]].concat()),
        (0, Some(Vec::new()), vec![system.clone()]),
        (0, None, Vec::new()),
        (OBSERVER, Some(vec![true, true]), Vec::new()),
    ] {
        let mut rig = Rig::among_four(node, settings());
        rig.advance();
        let input = forwarded(&rig, [vec![system.clone()], batch("bad good")].concat(), None);
        let asked = rig.machines.checker.handle(input, at(0));
        assert!(matches!(&asked[..], [Effect::Task(task)] if task.transactions == batch("bad good")));
        rig.machines.checker.handle(CheckerInput::Checked(verdicts.clone()), at(0));
        assert_eq!(rig.uncommitted(), expected, "{node}, {verdicts:?}");
    }
}

#[test]
fn an_overdue_transaction_is_dropped_only_if_the_application_refuses_it() {
    for (verdicts, expected) in [(Some(vec![false, true]), "good"), (None, "bad good")] {
        let mut rig = Rig::among_four(OBSERVER, settings());
        rig.submit(batch("bad good"));
        rig.machines.proposer.handle(ProposerInput::Forward(vec![ValidatorIndex(1)]), at(0));
        rig.machines.checker.handle(CheckerInput::Overdue(batch("bad good")), at(0));
        let effects = rig.machines.checker.handle(CheckerInput::Checked(verdicts), at(0));
        let is_reported = effects.iter().any(|effect| matches!(effect, Effect::Report(Report::Evicted(_))));
        assert_eq!(is_reported, expected == "good");
        assert_eq!(rig.uncommitted(), batch(expected));
    }
}

#[test]
fn an_overdue_transaction_is_not_dropped_for_being_refused_while_its_slot_is_applied() {
    let mut rig = Rig::solo(settings());
    rig.submit(batch("paid"));
    let is_logged =
        |envelope: &Envelope| matches!(envelope, Envelope::Executor(ExecutorInput::Stored { .. }));
    rig.tick();
    rig.deliver_until(is_logged).unwrap();
    rig.machines.checker.handle(CheckerInput::Overdue(batch("paid")), at(0));
    rig.machines.checker.handle(CheckerInput::Checked(Some(vec![false])), at(0));
    assert_eq!(rig.uncommitted(), batch("paid"));
}

#[test]
fn a_batch_cannot_overtake_one_that_was_lost() {
    let mut rig = Rig::among_four(0, settings());
    assert_eq!(offer(&mut rig, "a b", after(&[])), None);
    assert_eq!(offer(&mut rig, "d", after(&["a b", "c"])).as_deref(), Some("discard forward_out_of_order"));
    assert_eq!(offer(&mut rig, "c", after(&["a b"])), None);
    assert_eq!(offer(&mut rig, "d", after(&["a b", "c"])), None);
    assert_eq!(rig.uncommitted(), batch("a b c d"));
}

#[test]
fn a_lost_batch_is_missed_even_if_it_repeats_the_one_before_it() {
    for lost in ["b twice", "twice"] {
        let mut rig = Rig::among_four(0, settings());
        assert_eq!(offer(&mut rig, "twice", after(&[])), None);
        let refusal = offer(&mut rig, "c", after(&["twice", lost]));
        assert_eq!(refusal.as_deref(), Some("discard forward_out_of_order"), "{lost}");
        assert_eq!(rig.uncommitted(), batch("twice"));
    }
}

#[test]
fn the_application_is_not_asked_about_what_the_node_holds_or_has_committed() {
    let mut rig = Rig::solo(settings());
    rig.submit(batch("committed"));
    rig.advance();
    rig.submit(batch("held"));
    let input = forwarded(&rig, batch("committed held new"), None);
    let asked = rig.machines.checker.handle(input, at(0));
    assert!(matches!(&asked[..], [Effect::Task(task)] if task.transactions == batch("new")));
}

#[test]
fn a_batch_is_refused_once_its_transactions_may_have_left_the_window() {
    let mut genesis = solo_genesis();
    genesis.parameters = Parameters { dedup_max_ids: 1, ..genesis.parameters };
    let mut rig = Rig::new(&genesis, 0, settings());
    rig.submit(batch("late"));
    rig.run_to_epoch(2);
    let link = BatchLink { after: None, checked_to: LogPosition::default() };
    assert_eq!(offer(&mut rig, "late", Some(link)).as_deref(), Some("discard forward_refused"));
    let link = BatchLink { checked_to: rig.machines.mempool.lock().uncommitted().checked_to, ..link };
    assert_eq!(offer(&mut rig, "fresh", Some(link)), None);
}
