//! Finding a transaction by its id.

use std::ops::Range;

use rocksdb::IteratorMode;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Epoch, Parameters, Slot, TxId, encode};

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

/// A run of the lowest level has this many entries, and eight of those make one of the next.
const RUN: u64 = 1 << 16;

fn numbered(number: u64) -> TxId {
    TxId::of(&number.to_le_bytes())
}

/// Commits the transactions with these numbers, which are their places in the log too.
fn commit_numbers(chain: &mut Chain, numbers: Range<u64>) {
    for first in numbers.clone().step_by(30_000) {
        let slot = (first..numbers.end).take(30_000).map(|number| number.to_le_bytes().to_vec().into());
        let writes = chain.next_slot(&Vec::from_iter(slot));
        chain.store().commit(&writes).unwrap();
    }
}

#[track_caller]
fn assert_finds(store: &Store, numbers: Range<u64>) {
    let edges = (0..numbers.end).step_by(RUN as usize).flat_map(|edge| [edge.saturating_sub(1), edge]);
    let ends = [numbers.start.saturating_sub(1), numbers.start, numbers.end - 1, numbers.end];
    for number in (0..numbers.end).step_by(49_999).chain(edges).chain(ends) {
        let found = store.commits_of(&numbered(number)).unwrap();
        let expected = numbers.contains(&number).then_some(number);
        assert_eq!(Vec::from_iter(found.iter().map(|commit| commit.index)), Vec::from_iter(expected));
    }
}

fn rows_in_index(chain: &mut Chain) -> usize {
    let mut rows = 0;
    chain.tamper(|db| rows = db.iterator_cf(db.cf_handle("tx_index").unwrap(), IteratorMode::Start).count());
    chain.restart();
    rows
}

#[test]
fn every_entry_is_found_before_and_after_each_step_of_indexing_and_pruning() {
    let (mut chain, size) = (Chain::new(brief(10)), 9 * RUN + 500);
    commit_numbers(&mut chain, 0..size);
    assert_finds(chain.store(), 0..size);
    while chain.store().advance_index().unwrap() {
        chain.restart();
        assert_finds(chain.store(), 0..size);
    }
    assert_eq!(rows_in_index(&mut chain), 9 * 1024);

    // A run stays for as long as any of its entries does.
    chain.store().prune(Epoch(1)).unwrap();
    while chain.store().advance_index().unwrap() {}
    assert_finds(chain.store(), chain.opener(1).log_size..size);
    let next = chain.network.committee.epoch() + 1;
    chain.run_to(next.0, 0, 0);
    commit_numbers(&mut chain, size..size + 2 * RUN);
    chain.store().prune(next).unwrap();
    while chain.store().advance_index().unwrap() {}
    assert_finds(chain.store(), size..size + 2 * RUN);
    assert_eq!(rows_in_index(&mut chain), 2 * 1024);
}

#[test]
fn what_committed_while_the_index_was_off_is_found_once_it_is_on() {
    let mut chain = Chain::new(Parameters::default());
    let writes = chain.next_slot(&[b"a"[..].into()]);
    chain.close();
    Store::open(chain.dir.path(), chain.genesis.clone(), false).unwrap().commit(&writes).unwrap();
    chain.restart();
    assert_eq!(commits_of_a(&chain), [0]);
}

#[test]
fn the_log_that_the_first_release_indexed_is_not_indexed_again_and_its_rows_are_pruned() {
    let mut chain = Chain::new(brief(10));
    commit_numbers(&mut chain, 0..RUN);
    chain.tamper(|db| {
        db.delete("index").unwrap();
        db.put_cf(db.cf_handle("tx_index").unwrap(), numbered(7).0, encode(&(Slot(1), 7u64))).unwrap();
    });
    chain.restart();
    chain.commit("a");
    assert!(!chain.store().advance_index().unwrap());
    assert_eq!(chain.store().find_transaction(&numbered(7)).unwrap().unwrap().index, 7);
    assert_eq!(commits_of_a(&chain), [RUN]);
    chain.run_to(1, 0, 0);
    chain.store().prune(Epoch(1)).unwrap();
    chain.store().sweep_index(|| true).unwrap();
    assert_eq!(rows_in_index(&mut chain), 0);
}

#[test]
fn a_row_that_is_missing_from_a_run_is_damage_and_no_mere_absence() {
    let mut chain = Chain::new(Parameters::default());
    commit_numbers(&mut chain, 0..RUN);
    assert!(chain.store().advance_index().unwrap());
    chain.tamper(|db| db.delete_range_cf(db.cf_handle("tx_index").unwrap(), &[0][..], &[255; 9]).unwrap());
    chain.restart();
    assert!(matches!(chain.store().commits_of(&numbered(5)), Err(StoreError::Damaged(_))));
}

#[test]
fn a_look_up_is_refused_while_most_of_a_long_log_is_not_indexed() {
    let mut chain = Chain::new(Parameters::default());
    let mut writes = chain.next_slot(&[]);
    for write in &mut writes {
        if let sheaf_storage::Write::Slot(record) = write {
            std::sync::Arc::make_mut(record).log_size = 5_000_000;
        }
    }
    chain.store().commit(&writes).unwrap();
    assert!(matches!(
        chain.store().commits_of(&numbered(5)),
        Err(StoreError::Indexing { remaining: 5_000_000 })
    ));
}
