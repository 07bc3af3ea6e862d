use sheaf_ledger::Placement;
use sheaf_node_core::{Outcome, WaitList};
use sheaf_types::{Slot, TxId};

fn id(number: u8) -> TxId {
    TxId([number; 32])
}

fn at(index: u64, is_duplicate: bool) -> Outcome {
    Outcome { placement: Placement { slot: Slot(1), index }, is_duplicate }
}

#[test]
fn outcomes_keep_the_requests_order_and_only_the_first_waiter_is_no_duplicate() {
    let mut list = WaitList::default();
    list.register(&[id(1), id(2), id(1)], "first");
    list.register(&[id(2)], "second");
    assert_eq!(
        list.resolve([(id(2), at(0, false)), (id(9), at(1, false)), (id(1), at(2, false))].into_iter()),
        [("second", vec![at(0, true)]), ("first", vec![at(2, false), at(0, false), at(2, true)])]
    );
}

#[test]
fn a_client_that_gives_up_leaves_no_trace_and_disturbs_nobody() {
    let (mut list, ids) = (WaitList::default(), vec![id(1), id(2), id(2)]);
    let impatient = list.register(&ids, "impatient");
    list.register(&[id(1)], "patient");
    list.cancel(impatient, ids);
    assert_eq!(list.resolve([(id(1), at(0, false))].into_iter()), [("patient", vec![at(0, false)])]);
    assert!(list.is_empty());
}

#[test]
fn what_had_committed_before_a_client_came_answers_that_client_alone() {
    let mut list = WaitList::default();
    list.register(&[id(1)], "earlier");
    let retry = list.register(&[id(1), id(1)], "retry");
    let known = [(id(1), at(7, false).placement)];
    assert_eq!(list.resolve_for(retry, &known), Some(("retry", vec![at(7, true); 2])));
    assert_eq!(list.resolve([(id(1), at(7, false))].into_iter()), [("earlier", vec![at(7, false)])]);
}

#[test]
fn a_dropped_transaction_ends_the_waits_for_it_and_no_other() {
    let (mut list, ids) = (WaitList::default(), vec![id(1), id(2)]);
    let unlucky = list.register(&ids, "unlucky");
    list.register(&[id(2)], "lucky");
    assert_eq!(list.abandon(&id(1)), ["unlucky"]);
    list.cancel(unlucky, ids);
    assert_eq!(list.resolve([(id(2), at(0, false))].into_iter()), [("lucky", vec![at(0, false)])]);
    assert!(list.is_empty());
}
