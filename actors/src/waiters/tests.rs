use sheaf_types::Slot;

use super::*;

fn id(number: u8) -> TxId {
    TxId([number; 32])
}

fn at(index: u64, is_duplicate: bool) -> Outcome {
    Outcome { placement: Placement { slot: Slot(1), index }, is_duplicate }
}

#[tokio::test]
async fn outcomes_keep_the_requests_order_and_only_the_first_waiter_is_no_duplicate() {
    let waiters = Arc::new(Waiters::default());
    let mut first = waiters.register(vec![id(1), id(2), id(1)]);
    let mut second = waiters.register(vec![id(2)]);
    waiters.resolve([(id(2), at(0, false)), (id(9), at(1, false)), (id(1), at(2, false))].into_iter());
    assert_eq!(first.outcomes().await, [at(2, false), at(0, false), at(2, true)]);
    assert_eq!(second.outcomes().await, [at(0, true)]);
}

#[tokio::test]
async fn a_client_that_gives_up_leaves_no_trace_and_disturbs_nobody() {
    let waiters = Arc::new(Waiters::default());
    let impatient = waiters.register(vec![id(1), id(2), id(2)]);
    let mut patient = waiters.register(vec![id(1)]);
    drop(impatient);
    waiters.resolve([(id(1), at(0, false))].into_iter());
    assert_eq!(patient.outcomes().await, [at(0, false)]);
    let state = waiters.0.lock();
    assert!(state.seats.is_empty() && state.requests.is_empty());
}
