use bytes::Bytes;
use sheaf_ledger::{
    DedupWindow, LogPosition, Mempool, Placement, Proposal, Refused, Standing, Transaction, Uncommitted,
};
use sheaf_types::{MAX_TRANSACTION_BYTES, Parameters, Slot, SystemTransaction, Time, TxId};

use crate::harness::{at_ms, block};
use crate::node::Node;

/// What a transaction of two bytes is charged.
pub const COST: usize = 130;
pub const UNLIMITED: (u64, usize) = (u64::MAX, usize::MAX);

pub fn batch(words: &'static str) -> Vec<Bytes> {
    words.split_whitespace().map(Bytes::from).collect()
}

pub fn system(number: u8) -> Bytes {
    [&SystemTransaction::PREFIX[..], &[number]].concat().into()
}

pub fn identified(transactions: Vec<Bytes>) -> Vec<Transaction> {
    transactions.into_iter().map(Transaction::from).collect()
}

pub fn empty(capacity: usize) -> Mempool {
    Mempool::new(capacity, DedupWindow::default(), LogPosition::default())
}

pub fn admit(mempool: &mut Mempool, transactions: Vec<Bytes>) -> Result<(), Refused> {
    mempool.admit(identified(transactions), Time::default()).map(drop)
}

pub fn confirm(mempool: &mut Mempool, words: &'static str, now: Time) {
    batch(words).iter().for_each(|word| _ = mempool.confirm(&TxId::of(word), now));
}

pub fn holding(words: &'static str) -> Mempool {
    let mut mempool = empty(1 << 20);
    assert_eq!(admit(&mut mempool, batch(words)), Ok(()));
    mempool
}

/// Builds the block for `slot` on the one for `parent`.
pub fn build(mempool: &mut Mempool, slot: u64, parent: u64, limits: (u64, usize), now: Time) -> Vec<Bytes> {
    let proposal = Proposal {
        observations: Default::default(),
        slot: Slot(slot),
        parent: block(parent, 'a'),
        max_bytes: u64::MAX,
    };
    let (transactions, end) = mempool.fill(&proposal, limits, &Parameters::default(), now);
    mempool.on_block_built(block(slot, 'a'), end);
    transactions
}

/// It shares the window of a ledger, and has applied all of its slots.
fn beside(node: &Node) -> Mempool {
    let applied = LogPosition { slot: node.open_slot() - 1, log_size: node.last_record().log_size };
    Mempool::new(1 << 20, node.ledger.window(), applied)
}

#[test]
fn each_block_goes_on_from_its_parent_within_both_limits_and_none_overtakes() {
    let (mut mempool, now) = (holding("aa bb cccc d"), Time::default());
    assert_eq!(build(&mut mempool, 1, 0, (100, 1), now), batch("aa"));
    assert_eq!(build(&mut mempool, 2, 1, (7, 100), now), batch("bb"));
    assert!(build(&mut mempool, 3, 2, (7, 100), now).is_empty() && mempool.has_unproposed());
    confirm(&mut mempool, "aa", now);
    assert_eq!(build(&mut mempool, 4, 3, (7, 100), now), batch("cccc d"));
    assert!(!mempool.has_unproposed());
}

#[test]
fn a_lane_that_starts_again_starts_with_the_oldest_transaction_that_has_not_committed() {
    let (mut mempool, now) = (holding("aa bb cc"), Time::default());
    assert_eq!(build(&mut mempool, 1, 0, UNLIMITED, now), batch("aa bb cc"));
    admit(&mut mempool, batch("dd")).unwrap();
    confirm(&mut mempool, "aa", now);
    assert_eq!(build(&mut mempool, 2, 0, UNLIMITED, now), batch("bb cc dd"));
    mempool.on_epoch_opened();
    assert_eq!(build(&mut mempool, 3, 2, UNLIMITED, now), batch("bb cc dd"));
    assert_eq!((mempool.on_blocks_lost(&[block(3, 'a')]), mempool.has_unproposed()), (3, true));
}

#[test]
fn a_node_that_lags_proposes_nothing_that_may_have_committed_where_it_cannot_see() {
    let parameters = Parameters::default();
    let (old, level) = (Time(parameters.shelf_life()), parameters.tolerated_lag());
    assert_eq!(build(&mut holding("aa"), level, 0, UNLIMITED, old), batch("aa"));
    assert_eq!(build(&mut holding("aa"), level + 1, 0, UNLIMITED, at_ms(1)), batch("aa"));
    assert_eq!(build(&mut holding("aa"), level + 1, 0, UNLIMITED, old), batch(""));
}

#[test]
fn a_retry_is_answered_from_the_window_and_no_copy_is_kept() {
    let mut node = Node::new(&[1]);
    node.slot(1, "ab");
    let mut mempool = beside(&node);
    node.slot(1, "c");
    admit(&mut mempool, batch("d")).unwrap();
    let placement = Placement { slot: Slot(1), index: 1 };
    assert_eq!(
        mempool.standings(batch("b c d e").iter().map(|word| TxId::of(word))),
        [Standing::Committed(placement), Standing::Pending, Standing::Pending, Standing::New]
    );
    let committed = mempool.admit(identified(batch("b c d e e")), Time::default());
    assert_eq!(committed, Ok(vec![(TxId::of(b"b"), placement)]));
    assert_eq!(mempool.uncommitted().transactions, batch("d e"));
}

#[test]
fn a_later_run_takes_over_what_has_not_committed_unless_it_cannot_tell() {
    let (mut node, parameters) = (Node::new(&[1]), Parameters::default());
    node.slot(1, "a");
    let mut earlier = beside(&node);
    admit(&mut earlier, batch("b y z")).unwrap();
    let saved: Uncommitted = earlier.uncommitted();

    (0..20).for_each(|_| drop(node.slot(1, "bc")));
    let mut later = beside(&node);
    assert_eq!(later.take_over(saved.clone(), &parameters), Ok(()));
    assert_eq!(later.uncommitted().transactions, batch("y z"));

    node.slot(1, "defgh");
    assert_eq!(beside(&node).take_over(saved, &parameters), Err(3), "b has left the window");
}

#[test]
fn a_block_takes_two_system_transactions_however_long_the_queue_and_the_rest_hold_nothing_up() {
    let (mut mempool, now) = (empty(1 << 20), Time::default());
    admit(&mut mempool, [batch("aa bb"), (0..5).map(system).collect(), batch("cc")].concat()).unwrap();
    let mut next = |slot, count| build(&mut mempool, slot, slot - 1, (u64::MAX, count), now);
    assert_eq!(next(1, 3), [vec![system(0), system(1)], batch("aa")].concat());
    assert_eq!(next(2, 100), [vec![system(2), system(3)], batch("bb cc")].concat());
    assert_eq!(next(3, 100), [system(4)]);
}

#[test]
fn one_empty_or_oversized_transaction_refuses_its_whole_batch() {
    let mut mempool = empty(usize::MAX);
    let mut offer = |size| admit(&mut mempool, vec![Bytes::from("aa"), vec![0; size].into()]);
    assert_eq!(offer(0), Err(Refused::Empty));
    assert_eq!(offer(MAX_TRANSACTION_BYTES + 1), Err(Refused::TooLarge(MAX_TRANSACTION_BYTES + 1)));
    assert_eq!(offer(MAX_TRANSACTION_BYTES), Ok(()));
    assert_eq!(mempool.uncommitted().transactions.len(), 2);
}

#[test]
fn a_transaction_keeps_its_room_until_it_commits_and_a_refusal_leaves_no_trace() {
    let mut mempool = empty(2 * COST);
    admit(&mut mempool, batch("aa")).unwrap();
    build(&mut mempool, 1, 0, UNLIMITED, Time::default());
    assert_eq!(admit(&mut mempool, batch("bb cc")), Err(Refused::Full { used: COST, capacity: 2 * COST }));
    confirm(&mut mempool, "aa", Time::default());
    assert_eq!((mempool.used_bytes(), admit(&mut mempool, batch("bb cc"))), (0, Ok(())));
}

#[test]
fn a_batch_that_can_never_fit_is_not_told_to_retry() {
    let refusal = Refused::NeverFits { needed: 2 * COST, capacity: COST };
    assert_eq!(admit(&mut empty(COST), batch("aa bb")), Err(refusal));
}

#[test]
fn a_closed_mempool_takes_nothing_and_keeps_what_it_has() {
    let mut mempool = holding("aa");
    mempool.close();
    assert_eq!(admit(&mut mempool, batch("bb")), Err(Refused::Closed));
    assert_eq!(mempool.admit_forwarded(identified(batch("bb")), Time::default()), Err(Refused::Closed));
    assert_eq!(build(&mut mempool, 1, 0, UNLIMITED, Time::default()), batch("aa"));
}
