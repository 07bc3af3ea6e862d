//! The mempool's system queue, and the transactions that it hands to validators or takes from other nodes.

use bytes::Bytes;
use sheaf_ledger::{MAX_FORWARDED, Mempool, Refused};
use sheaf_types::{MAX_TRANSACTION_BYTES, Parameters, SystemTransaction, TxId};

use crate::mempool::{COST, batch};

/// Twelve times the default Δ.
const PATIENCE_MS: u64 = 3000;

fn system(number: u8) -> Bytes {
    [&SystemTransaction::PREFIX[..], &[number]].concat().into()
}

/// It has forwarded these at 1,000 ms.
fn having_forwarded(words: &'static str) -> Mempool {
    let mut mempool = Mempool::new(1000);
    mempool.take_overdue(1000, &Parameters::default());
    assert_eq!(mempool.admit(batch(words)), Ok(()));
    assert_eq!(mempool.forward(), batch(words));
    mempool
}

#[test]
fn a_block_takes_two_system_transactions_however_long_the_queue_and_the_rest_hold_nothing_up() {
    let mut mempool = Mempool::new(1000);
    mempool.admit([batch("aa bb"), (0..5).map(system).collect(), batch("cc")].concat()).unwrap();
    assert_eq!(mempool.take(100, 3), [batch("aa"), vec![system(0), system(1)]].concat());
    assert_eq!(mempool.take(100, 100), [batch("bb cc"), vec![system(2), system(3)]].concat());
    assert!(!mempool.is_empty());
    mempool.requeue(vec![system(0), system(1)]);
    assert_eq!(mempool.take(100, 100), [system(0), system(1)]);
}

#[test]
fn a_forwarded_transaction_keeps_its_room_until_it_commits() {
    let mut mempool = having_forwarded("aa bb");
    assert!(mempool.is_empty() && mempool.used_bytes() >= 2 * COST);
    assert_eq!([b"aa", b"aa", b"xx"].map(|word| mempool.confirm(&TxId::of(word))), [true, false, false]);
    assert!(mempool.has_forwarded() && mempool.confirm(&TxId::of(b"bb")));
    assert_eq!((mempool.has_forwarded(), mempool.used_bytes()), (false, 0));
}

#[test]
fn what_has_not_committed_after_twelve_delta_of_ledger_time_goes_first_again() {
    let mut mempool = having_forwarded("aa bb cc");
    mempool.confirm(&TxId::of(b"bb"));
    assert!(mempool.take_overdue(1000 + PATIENCE_MS, &Parameters::default()).is_empty());
    let overdue = mempool.take_overdue(1001 + PATIENCE_MS, &Parameters::default());
    mempool.requeue(overdue);
    mempool.admit(batch("dd")).unwrap();
    assert_eq!(mempool.forward(), batch("aa cc dd"));
    assert!(
        mempool.take_overdue(1001 + 2 * PATIENCE_MS, &Parameters::default()).is_empty(),
        "the wait starts again"
    );
}

#[test]
fn a_forwarded_batch_is_bounded_in_count_and_in_bytes() {
    for (size, count, expected) in [(1, MAX_FORWARDED + 1, MAX_FORWARDED), (MAX_TRANSACTION_BYTES / 2, 3, 2)]
    {
        let mut mempool = Mempool::new(usize::MAX);
        mempool.admit(vec![vec![0; size].into(); count]).unwrap();
        assert_eq!(mempool.forward().len(), expected);
    }
}

#[test]
fn other_nodes_get_half_of_the_room_and_this_nodes_clients_the_rest() {
    let mut mempool = Mempool::new(4 * COST);
    assert_eq!(mempool.admit_forwarded(batch("aa bb cc")), Ok(()));
    assert_eq!(
        mempool.admit_forwarded(batch("dd")),
        Err(Refused::Full { used: 3 * COST, capacity: 4 * COST })
    );
    assert_eq!(mempool.admit(batch("dd")), Ok(()));
}

#[test]
fn other_nodes_cannot_make_an_operator_wait_behind_more_than_sixteen_system_transactions() {
    let mut mempool = Mempool::new(usize::MAX);
    for _ in 0..2 {
        mempool.admit_forwarded((0..12).map(system).chain(batch("aa")).collect()).unwrap();
    }
    mempool.admit(vec![system(99)]).unwrap();
    let taken: Vec<Bytes> = (0..20).flat_map(|_| mempool.take(100, 100)).collect();
    assert_eq!((taken.len(), taken.last()), (2 + 16 + 1, Some(&system(99))));
}
