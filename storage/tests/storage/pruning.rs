use std::fs;

use sheaf_storage::{LogPage, StoreError};
use sheaf_types::Epoch;

use crate::chain::{Chain, brief};

#[test]
fn a_pruned_node_that_keeps_restarting_agrees_with_an_archive() {
    for window in [1, 100, 700] {
        let (mut archive, mut pruned) = (Chain::new(brief(window)), Chain::new(brief(window)));
        for epoch in 2..7 {
            archive.run_to(epoch, 60, 1);
            pruned.run_to(epoch, 60, 1);
            pruned.store().prune(Epoch(epoch - 1)).unwrap();
            pruned.restart();
            pruned.assert_agrees_with(&archive);
        }
    }
}

#[test]
fn what_is_pruned_is_reported_as_pruned() {
    let mut chain = Chain::new(brief(10));
    chain.run_to(2, 5, 1);
    let (store, first) = (chain.store(), chain.opener(1).log_size);
    let entries = store.read_log(LogPage { indexes: first - 1..first + 2, payload_bytes: None }).unwrap();
    store.prune(Epoch(1)).unwrap();
    assert!(
        matches!(chain.read(first - 1..first, 9), Err(StoreError::Pruned { first_index }) if first_index == first)
    );
    assert!(matches!(store.inclusion_proof(first - 1, first), Err(StoreError::Pruned { .. })));
    let found = entries.iter().map(|entry| store.find_transaction(&entry.id).unwrap().is_some());
    assert_eq!(found.collect::<Vec<_>>(), [false, true, true]);
    assert_eq!(store.epoch_proof(Epoch(0), Epoch(2)).unwrap().checkpoints.len(), 2);
}

#[test]
fn pruning_gives_the_disk_back() {
    let mut chain = Chain::new(brief(10));
    let table_bytes = |chain: &Chain| -> u64 {
        let files = ["", "payloads"].map(|dir| fs::read_dir(chain.dir.path().join(dir)).unwrap());
        let is_table =
            |name: &str| name.ends_with(".sst") || name.ends_with(".blob") || name.contains("payloads/");
        let tables =
            files.into_iter().flatten().flatten().filter(|file| is_table(file.path().to_str().unwrap()));
        tables.map(|file| file.metadata().unwrap().len()).sum()
    };
    let mut sizes = Vec::new();
    for epoch in 1..=12 {
        chain.run_to(epoch, 300, 500);
        chain.store().prune(Epoch(epoch - 1)).unwrap();
        sizes.push(table_bytes(&chain));
    }
    assert!(sizes[3] > 900_000 && sizes[11] < sizes[3] * 11 / 10, "{sizes:?}");
}
