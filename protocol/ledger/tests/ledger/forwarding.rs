//! The transactions that a mempool hands to validators, or takes from other nodes.

use bytes::Bytes;
use sheaf_fixtures::validator;
use sheaf_ledger::{ForwardedBatch, MAX_FORWARDED, Mempool, Refused};
use sheaf_types::{Digest, MAX_TRANSACTION_BYTES, Parameters, Time, TxId};

use crate::harness::at_ms;
use crate::mempool::{COST, admit, batch, confirm, empty, identified, system};

/// Twelve times the default Δ.
const PATIENCE_MS: u64 = 3000;

fn chained() -> Parameters {
    Parameters::for_new_network()
}

/// Admits `words`, and returns what validator `to` is then sent.
fn forward(
    mempool: &mut Mempool,
    words: &'static str,
    to: u16,
    parameters: &Parameters,
    now_ms: u64,
) -> Option<ForwardedBatch> {
    assert_eq!(admit(mempool, batch(words)), Ok(()));
    mempool.forward(validator(to, 1).identity_key, parameters, at_ms(now_ms))
}

fn contents(sent: Option<ForwardedBatch>) -> (Vec<Bytes>, Option<Digest>) {
    sent.map(|sent| (sent.transactions, sent.link.and_then(|link| link.after))).unwrap_or_default()
}

#[test]
fn a_forwarded_transaction_keeps_its_room_until_it_commits() {
    let mut mempool = empty(1000);
    forward(&mut mempool, "aa bb", 0, &chained(), 0);
    assert!(!mempool.has_unforwarded() && mempool.used_bytes() == 2 * COST);
    let were_forwarded = [b"aa", b"aa", b"xx", b"bb"].map(|word| mempool.confirm(&TxId::of(word), at_ms(0)));
    assert_eq!((were_forwarded, mempool.used_bytes()), ([true, false, false, true], 0));
}

#[test]
fn a_batch_names_the_one_before_it_while_that_is_outstanding() {
    let mut mempool = empty(1000);
    let first = forward(&mut mempool, "aa bb", 0, &chained(), 0).unwrap();
    let name = first.link.unwrap().name([TxId::of(b"aa"), TxId::of(b"bb")].into_iter());
    assert_eq!(contents(Some(first)), (batch("aa bb"), None));
    assert_eq!(contents(forward(&mut mempool, "cc", 0, &chained(), 0)), (batch("cc"), Some(name)));
    confirm(&mut mempool, "aa bb cc", at_ms(0));
    assert_eq!(contents(forward(&mut mempool, "dd", 0, &chained(), 0)), (batch("dd"), None));
}

#[test]
fn without_the_feature_a_batch_waits_until_the_one_before_it_has_committed() {
    let (mut mempool, parameters) = (empty(1000), Parameters::default());
    assert!(forward(&mut mempool, "aa bb", 0, &parameters, 0).is_some_and(|sent| sent.link.is_none()));
    confirm(&mut mempool, "bb", at_ms(0));
    assert_eq!(forward(&mut mempool, "cc", 0, &parameters, 0), None);
    confirm(&mut mempool, "aa", at_ms(0));
    assert_eq!(contents(forward(&mut mempool, "dd", 0, &parameters, 0)).0, batch("cc dd"));
    confirm(&mut mempool, "cc dd", at_ms(0));
    assert_eq!(contents(forward(&mut mempool, "dd", 0, &parameters, 0)).0, batch("dd"), "it is sent again");
}

#[test]
fn the_first_batch_with_a_link_repeats_what_is_outstanding_without_one() {
    let mut mempool = empty(1000);
    forward(&mut mempool, "aa bb", 0, &Parameters::default(), 0);
    confirm(&mut mempool, "aa", at_ms(0));
    assert_eq!(contents(forward(&mut mempool, "cc", 0, &chained(), 0)), (batch("bb cc"), None));
    let (next, after) = contents(forward(&mut mempool, "dd", 0, &chained(), 0));
    assert!(next == batch("dd") && after.is_some());
}

#[test]
fn another_validator_is_sent_all_that_is_outstanding() {
    let mut mempool = empty(1000);
    forward(&mut mempool, "aa bb", 0, &chained(), 0);
    confirm(&mut mempool, "aa", at_ms(0));
    assert_eq!(contents(forward(&mut mempool, "cc", 1, &chained(), 0)), (batch("bb cc"), None));
}

#[test]
fn a_validator_is_given_up_after_twelve_delta_without_progress_and_the_next_gets_twice_as_long() {
    let mut mempool = empty(1000);
    forward(&mut mempool, "aa bb cc", 0, &chained(), 0);
    confirm(&mut mempool, "aa", at_ms(1000));
    let given_up = 1001 + PATIENCE_MS;
    assert_eq!(mempool.take_overdue(&chained(), at_ms(given_up - 1)), None);
    assert_eq!(mempool.take_overdue(&chained(), at_ms(given_up)), Some(batch("bb cc")));
    assert_eq!(mempool.take_overdue(&chained(), at_ms(given_up)), None, "they are being checked");

    confirm(&mut mempool, "bb", at_ms(given_up));
    mempool.forward_again();
    assert_eq!(mempool.forwards_to(), Some((validator(0, 1).identity_key, false)));
    assert_eq!(contents(forward(&mut mempool, "dd", 1, &chained(), given_up)), (batch("cc dd"), None));
    assert!(mempool.take_overdue(&chained(), at_ms(given_up + PATIENCE_MS + 1)).is_some());

    mempool.forward_again();
    forward(&mut mempool, "", 2, &chained(), 100_000);
    assert_eq!(mempool.take_overdue(&chained(), at_ms(100_000 + 2 * PATIENCE_MS)), None);
    assert!(mempool.take_overdue(&chained(), at_ms(100_001 + 2 * PATIENCE_MS)).is_some());
}

#[test]
fn a_validator_cannot_keep_the_job_by_letting_a_trickle_through() {
    let mut mempool = empty(1 << 20);
    let words: Vec<Bytes> = (0..100).map(|number| vec![number].into()).collect();
    admit(&mut mempool, words.clone()).unwrap();
    forward(&mut mempool, "", 0, &chained(), 0);
    let given_up = (1..).zip(&words).find(|(round, word)| {
        mempool.confirm(&TxId::of(word), at_ms(round * PATIENCE_MS));
        mempool.take_overdue(&chained(), at_ms(round * PATIENCE_MS)).is_some()
    });
    assert_eq!(given_up.map(|(round, _)| round), Some(9));
}

#[test]
fn a_forwarded_batch_is_bounded_in_count_and_in_bytes() {
    for (size, count, expected) in [(8, MAX_FORWARDED + 1, MAX_FORWARDED), (MAX_TRANSACTION_BYTES / 2, 3, 2)]
    {
        let mut mempool = empty(usize::MAX);
        let numbered = |number: usize| Bytes::from((number as u64).to_le_bytes().repeat(size / 8));
        admit(&mut mempool, (0..count).map(numbered).collect()).unwrap();
        assert_eq!(contents(forward(&mut mempool, "", 0, &chained(), 0)).0.len(), expected);
    }
}

#[test]
fn other_nodes_get_half_of_the_room_and_this_nodes_clients_the_rest() {
    let mut mempool = empty(4 * COST);
    let mut offer = |words| mempool.admit_forwarded(identified(batch(words)), Time::default());
    assert_eq!(offer("aa bb cc"), Ok(()));
    assert_eq!(offer("dd"), Err(Refused::Full { used: 3 * COST, capacity: 4 * COST }));
    assert_eq!(admit(&mut mempool, batch("dd")), Ok(()));
}

#[test]
fn other_nodes_cannot_make_an_operator_wait_behind_more_than_sixteen_system_transactions() {
    let mut mempool = empty(usize::MAX);
    for (numbers, word) in [(0..12, "aa"), (12..24, "bb")] {
        let transactions = identified(numbers.map(system).chain(batch(word)).collect());
        mempool.admit_forwarded(transactions, Time::default()).unwrap();
    }
    admit(&mut mempool, vec![system(99)]).unwrap();
    let held = mempool.uncommitted().transactions;
    assert_eq!((held.len(), held.last()), (2 + 16 + 1, Some(&system(99))));
}
