use bytes::Bytes;
use sheaf_ledger::{Mempool, Refused};
use sheaf_types::MAX_TRANSACTION_BYTES;

/// What a transaction of two bytes is charged.
pub const COST: usize = 66;

pub fn batch(words: &'static str) -> Vec<Bytes> {
    words.split(' ').map(Bytes::from).collect()
}

#[test]
fn the_oldest_are_taken_first_within_both_limits_and_none_overtakes() {
    let mut mempool = Mempool::new(1000);
    mempool.admit(batch("aa bb cccc")).unwrap();
    mempool.admit(batch("d")).unwrap();
    assert_eq!(mempool.take(100, 1), batch("aa"));
    assert_eq!(mempool.take(5, 100), batch("bb"));
    assert!(mempool.take(0, 100).is_empty() && !mempool.is_empty());
    assert_eq!(mempool.take(5, 100), batch("cccc d"));
    assert_eq!((mempool.is_empty(), mempool.used_bytes()), (true, 0));
}

#[test]
fn one_empty_or_oversized_transaction_refuses_its_whole_batch() {
    let mut mempool = Mempool::new(usize::MAX);
    let mut admit = |size| mempool.admit(vec![Bytes::from("aa"), vec![0; size].into()]);
    assert_eq!(admit(0), Err(Refused::Empty));
    assert_eq!(admit(MAX_TRANSACTION_BYTES + 1), Err(Refused::TooLarge(MAX_TRANSACTION_BYTES + 1)));
    assert_eq!(admit(MAX_TRANSACTION_BYTES), Ok(()));
    assert_eq!(mempool.take(usize::MAX, usize::MAX).len(), 2);
}

#[test]
fn a_refusal_for_lack_of_room_leaves_no_trace_and_can_be_retried() {
    let mut mempool = Mempool::new(2 * COST);
    mempool.admit(batch("aa")).unwrap();
    assert_eq!(mempool.admit(batch("bb cc")), Err(Refused::Full { used: COST, capacity: 2 * COST }));
    assert_eq!(mempool.take(100, 100), batch("aa"));
    assert_eq!(mempool.admit(batch("bb cc")), Ok(()));
}

#[test]
fn a_batch_that_can_never_fit_is_not_told_to_retry() {
    let refusal = Refused::NeverFits { needed: 2 * COST, capacity: COST };
    assert_eq!(Mempool::new(COST).admit(batch("aa bb")), Err(refusal));
}

#[test]
fn requeued_transactions_go_first_in_their_order_even_when_it_is_full() {
    let mut mempool = Mempool::new(COST);
    mempool.admit(batch("cc")).unwrap();
    mempool.requeue(batch("aa bb"));
    assert_eq!(mempool.admit(batch("dd")), Err(Refused::Full { used: 3 * COST, capacity: COST }));
    assert_eq!(mempool.take(100, 100), batch("aa bb cc"));
}

#[test]
fn what_is_proposed_but_not_committed_counts_against_the_limit() {
    let mut mempool = Mempool::new(COST);
    mempool.set_in_flight(1);
    assert_eq!(mempool.admit(batch("aa")), Err(Refused::Full { used: 1, capacity: COST }));
    mempool.set_in_flight(0);
    assert_eq!(mempool.admit(batch("aa")), Ok(()));
}
