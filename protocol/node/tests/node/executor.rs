use std::sync::mpsc;

use sheaf_ledger::{AppError, Application, CommittedSlot};
use sheaf_node_core::{
    CheckerInput, Effect, Envelope, ExecutorInput, Machine, NodeSettings, ProposerInput, QueryReply, Report,
    WriterInput,
};
use sheaf_types::{TxId, ValidatorIndex};

use crate::rig::{Rig, at, batch, settings};
use crate::summary;

fn first_delivery(rig: &mut Rig) -> ExecutorInput {
    rig.submit(batch("a b a"));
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
    assert!(rig.machines.mempool.used_bytes() > 0);
    let effects = rig.machines.executor.handle(stored, at(0));
    assert_eq!(summary::of(&effects), ["signer", "replica Applied", "report", "receipts"]);
    assert_eq!((rig.disk.app.last_applied().unwrap(), rig.machines.mempool.used_bytes()), (Some(1), 0));

    let Effect::Report(Report::Receipts(receipts)) = &effects[3] else { panic!() };
    let outcomes =
        receipts.outcomes().map(|(id, outcome)| (id, outcome.placement.index, outcome.is_duplicate));
    assert!(outcomes.eq([(TxId::of(b"a"), 0, false), (TxId::of(b"b"), 1, false), (TxId::of(b"a"), 0, true)]));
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
fn overdue_transactions_keep_their_room_while_they_are_checked_again() {
    let mut rig = Rig::solo(settings());
    drop(rig.machines.mempool.admit(batch("lost")).unwrap());
    rig.machines.proposer.handle(ProposerInput::Forward(ValidatorIndex(1)), at(0));
    let overdue = (0..200).find_map(|_| {
        rig.tick();
        rig.deliver_until(|envelope| matches!(envelope, Envelope::Checker(_)))
    });
    let Some(Envelope::Checker(overdue)) = overdue else { panic!("it was never overdue") };
    rig.machines.checker.handle(overdue, at(0));
    assert!(rig.machines.mempool.used_bytes() > 0);
    rig.machines.checker.handle(CheckerInput::Checked(Some(vec![false])), at(0));
    assert_eq!(rig.machines.mempool.used_bytes(), 0);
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
