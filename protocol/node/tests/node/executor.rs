use std::sync::mpsc;

use sheaf_ledger::{AppError, Application, CommittedSlot};
use sheaf_node_core::{
    Effect, Envelope, ExecutorInput, Machine, NodeSettings, ProposerInput, QueryReply, Report, WriterInput,
};
use sheaf_types::{Slot, TxId, ValidatorIndex};

use crate::rig::{OBSERVER, Rig, at, batch, settings};
use crate::summary;

fn first_delivery(rig: &mut Rig) -> ExecutorInput {
    rig.submit(batch("a b"));
    rig.tick();
    let delivery = rig.deliver_until(|envelope| matches!(envelope, Envelope::Executor(_)));
    let Some(Envelope::Executor(delivery)) = delivery else { panic!("nothing was delivered") };
    delivery
}

/// Returns what the executor is told once its first delivery is durable.
fn first_stored(rig: &mut Rig) -> ExecutorInput {
    let delivery = first_delivery(rig);
    let mut effects = rig.machines.executor.handle(delivery, at(0));
    assert_eq!(summary::of(&effects), ["writer"]);
    let Effect::Tell(Envelope::Writer(WriterInput::Queue { then: Some(then), .. })) = effects.remove(0)
    else {
        panic!()
    };
    let Envelope::Executor(stored) = *then else { panic!("it is for another machine") };
    stored
}

#[test]
fn the_application_runs_and_clients_hear_only_once_the_log_is_durable() {
    let mut rig = Rig::solo(settings());
    let stored = first_stored(&mut rig);
    assert_eq!(rig.disk.app.last_applied().unwrap(), Some(0));
    assert_eq!(rig.uncommitted(), batch("a b"));
    let effects = rig.machines.executor.handle(stored, at(0));
    assert_eq!(summary::of(&effects), ["signer", "replica Applied", "report", "receipts"]);
    assert_eq!((rig.disk.app.last_applied().unwrap(), rig.uncommitted()), (Some(1), Vec::new()));

    let Effect::Report(Report::Receipts(receipts)) = &effects[3] else { panic!() };
    let outcomes =
        receipts.outcomes().map(|(id, outcome)| (id, outcome.placement.index, outcome.is_duplicate));
    assert!(outcomes.eq([(TxId::of(b"a"), 0, false), (TxId::of(b"b"), 1, false)]));
}

#[test]
fn an_application_that_fails_halts_the_node_and_no_client_hears() {
    let mut rig = Rig::solo(settings());
    let stored = first_stored(&mut rig);
    rig.disk.app.apply(&CommittedSlot::new(1, 0, 0, &[])).unwrap();
    let effects = summary::of(&rig.machines.executor.handle(stored, at(0)));
    assert!(
        matches!(&effects[..], [only] if only.starts_with("halt: the application failed in slot 1")),
        "{effects:?}"
    );
}

#[test]
fn nothing_is_logged_while_a_snapshot_is_awaited() {
    let mut rig = Rig::solo(NodeSettings { awaits_snapshot: true, ..settings() });
    let delivery = first_delivery(&mut rig);
    assert!(rig.machines.executor.handle(delivery, at(0)).is_empty());
}

#[test]
fn no_slot_after_the_stop_slot_is_applied_and_a_restart_goes_on_from_there() {
    let mut rig = Rig::solo(NodeSettings { stop_at_slot: Some(Slot(2)), ..settings() });
    (0..20).for_each(|_| rig.advance());
    assert_eq!(rig.disk.app.last_applied().unwrap(), Some(2));
    rig.restart(settings()).unwrap();
    rig.run_to_epoch(1);
    assert!(rig.disk.app.last_applied().unwrap() > Some(2));
}

#[test]
fn forwarded_transactions_that_do_not_commit_while_slots_do_are_checked_again() {
    let mut rig = Rig::among_four(OBSERVER, settings());
    rig.submit(batch("lost"));
    rig.machines.proposer.handle(ProposerInput::Forward(vec![ValidatorIndex(1)]), at(0));
    let stored = first_stored(&mut Rig::solo(settings()));
    let effects = summary::of(&rig.machines.executor.handle(stored, at(60_000)));
    assert!(effects.contains(&"checker".to_owned()), "{effects:?}");
    assert_eq!(rig.uncommitted(), batch("lost"));
}

struct Client {
    is_there: bool,
    answered: mpsc::Sender<bool>,
}

impl QueryReply for Client {
    fn is_wanted(&self) -> bool {
        self.is_there
    }

    fn send(self: Box<Self>, _: Result<Option<Vec<u8>>, AppError>) {
        assert!(self.answered.send(self.is_there).is_ok());
    }
}

#[test]
fn the_query_of_a_client_that_has_gone_is_not_run() {
    let (mut rig, (answered, answers)) = (Rig::solo(settings()), mpsc::channel());
    for is_there in [false, true] {
        let reply = Box::new(Client { is_there, answered: answered.clone() });
        rig.machines.executor.handle(ExecutorInput::Query { key: Vec::new(), reply }, at(0));
    }
    assert!(answers.try_iter().eq([true]));
}
