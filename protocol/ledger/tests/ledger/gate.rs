use bytes::Bytes;
use sheaf_ledger::Mempool;
use sheaf_types::{Ed25519Key, Parameters, Time, TxId};

use crate::mempool::{COST, UNLIMITED, admit, batch, build, holding, identified};

fn holding_back(released: &'static str, held: &'static str) -> Mempool {
    let mut mempool = holding(released);
    mempool.shut_gate();
    assert_eq!(admit(&mut mempool, batch(held)), Ok(()));
    mempool
}

fn block(mempool: &mut Mempool, slot: u64) -> Vec<Bytes> {
    build(mempool, slot, slot - 1, UNLIMITED, Time::default())
}

#[test]
fn a_block_takes_only_what_has_been_released_and_a_forwarded_batch_takes_all() {
    let mut mempool = holding_back("t1", "t2 t3 t4");
    assert_eq!(block(&mut mempool, 1), batch("t1"));
    assert!(!mempool.has_proposable());
    assert!(!mempool.release_while(|id| *id != TxId::of(b"t3")));
    assert!(mempool.has_proposable());
    assert_eq!(block(&mut mempool, 2), batch("t2"));
    let forwarded = mempool.forward(Ed25519Key([0; 32]), &Parameters::default(), Time::default());
    assert_eq!(forwarded.unwrap().transactions, batch("t1 t2 t3 t4"));
    mempool.open_gate();
    assert_eq!(block(&mut mempool, 3), batch("t3 t4"));
}

#[test]
fn those_that_are_chosen_go_first_and_once_and_the_rest_keep_their_order() {
    let mut mempool = holding_back("t1", "t2 t3 t4 t5");
    mempool.release_first(identified(batch("t1 t4 n1 t4")), Time::default());
    assert_eq!(block(&mut mempool, 1), batch("t1 t4 n1"));
    assert!(mempool.held().map(|each| each.bytes).eq(batch("t2 t3 t5")));
    assert_eq!(mempool.used_bytes(), 6 * COST);
}

#[test]
fn only_a_transaction_that_is_in_no_block_can_be_withdrawn() {
    let mut mempool = holding_back("t1", "t2");
    block(&mut mempool, 1);
    assert_eq!([b"t1", b"t2"].map(|word| mempool.withdraw(&TxId::of(word))), [false, true]);
}
