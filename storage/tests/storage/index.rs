//! Transactions that commit more than once.

use sheaf_types::{Epoch, Slot, TxId, encode};

use crate::chain::{Chain, brief};

fn commits_of_a(chain: &Chain) -> Vec<u64> {
    chain.store().commits_of(&TxId::of(b"a")).unwrap().iter().map(|commit| commit.index).collect()
}

#[test]
fn every_commit_is_found_oldest_first_until_it_is_pruned() {
    let mut chain = Chain::new(brief(1));
    ["ab", "c", "a"].into_iter().for_each(|letters| chain.commit(letters));
    chain.run_to(1, 2, 1);
    let last = chain.store().log_size().unwrap();
    chain.commit("a");
    assert_eq!(commits_of_a(&chain), [0, 3, last]);
    assert_eq!(chain.store().find_transaction(&TxId::of(b"a")).unwrap().unwrap().index, 0);
    chain.store().prune(Epoch(1)).unwrap();
    assert_eq!(commits_of_a(&chain), [last]);
}

#[test]
fn a_row_of_the_first_release_takes_its_place_among_the_others() {
    let mut chain = Chain::new(brief(1));
    chain.commit("ab");
    chain.tamper(|db| {
        db.put_cf(db.cf_handle("tx_index").unwrap(), TxId::of(b"a").0, encode(&(Slot(9), 50u64))).unwrap()
    });
    chain.restart();
    assert_eq!(commits_of_a(&chain), [0, 50]);
}
