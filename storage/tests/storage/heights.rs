use sheaf_storage::{ChainRow, Fate, HeightRows, Postings, Store};
use sheaf_types::{Epoch, Slot};

use crate::chain::{Chain, brief};

const TERM: [u8; 16] = [7; 16];
const NEIGHBOUR: [u8; 16] = [8; 16];

/// These heights lie on both sides of the edges of the index's buckets.
const HEIGHTS: [u64; 5] = [4094, 4095, 4096, 9000, 9001];

fn fill(store: &Store) {
    for (index, height) in (1000..).zip(HEIGHTS) {
        let postings = Postings::from([(TERM, vec![0]), (NEIGHBOUR, vec![1, 2])]);
        store
            .keep_height(HeightRows {
                height,
                record: vec![1],
                transactions: vec![(index, vec![2])],
                postings,
            })
            .unwrap();
    }
}

fn keep_chain(store: &Store, slot: Slot, next_height: u64) {
    store.keep_chain(&ChainRow { slot, next_height, state: Default::default() }).unwrap();
}

fn found(store: &Store, first: u64, last: u64) -> Vec<u64> {
    store.postings(&TERM, first..=last, 100).unwrap().unwrap().into_iter().map(|(height, _)| height).collect()
}

#[test]
fn a_term_is_found_across_buckets_within_its_bounds() {
    let chain = Chain::new(brief(10));
    let store = chain.store();
    fill(store);
    assert_eq!(
        (found(store, 1, 20_000), found(store, 4095, 9000)),
        (HEIGHTS.to_vec(), HEIGHTS[1..4].to_vec())
    );
    assert_eq!(store.postings(&NEIGHBOUR, 1..=20_000, 9).unwrap(), None);
    assert_eq!(store.fate(1002).unwrap(), Some(Fate::Ran { height: 4096, position: 0 }));
}

#[test]
fn pruning_takes_the_blocks_and_the_index_before_an_epochs_last_height() {
    let mut chain = Chain::new(brief(10));
    chain.run_to(2, 5, 1);
    let store = chain.store();
    fill(store);
    keep_chain(store, Slot(0), 4094);
    keep_chain(store, chain.opener(1).slot, 9001);
    store.prune(Epoch(1)).unwrap();
    assert_eq!((store.heights().unwrap(), found(store, 1, 20_000)), (Some(9000..=9001), vec![9000, 9001]));
    assert_eq!(
        [4096, 9000].map(|height| store.height_transaction(height, 0).unwrap()),
        [None, Some(vec![2])]
    );
    assert!(store.chain_after(Slot(0)).unwrap().is_none());
    // Nothing is left from which an earlier height could be cut again.
    assert!(!store.forget_heights_after(4096).unwrap());
    assert_eq!(store.heights().unwrap(), Some(9000..=9001));
}

#[test]
fn a_rollback_leaves_no_trace_of_the_later_heights() {
    let chain = Chain::new(brief(10));
    let store = chain.store();
    fill(store);
    [(0, 4094), (30, 4095), (60, 4097)]
        .into_iter()
        .for_each(|(slot, next)| keep_chain(store, Slot(slot), next));
    assert!(store.forget_heights_after(4094).unwrap());
    assert_eq!((store.heights().unwrap(), found(store, 1, 20_000)), (Some(4094..=4094), vec![4094]));
    assert_eq!(store.last_chain().unwrap().unwrap().slot, Slot(30));
    assert_eq!(Vec::from_iter((1000..1005).filter(|index| store.fate(*index).unwrap().is_some())), [1000]);
}
