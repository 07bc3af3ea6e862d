use rocksdb::IteratorMode;
use sheaf_fixtures::genesis;
use sheaf_storage::{Store, StoreError};
use sheaf_types::{Epoch, Parameters};

use crate::chain::{Chain, brief};

#[test]
fn a_missing_block_or_log_entry_is_an_error_and_never_skipped() {
    for (lost, expected) in [(0, "is missing"), (2, "log entry 1 is missing")] {
        let mut chain = Chain::new(Parameters::default());
        chain.commit("a");
        let mut writes = chain.next_slot(&["b".into()]);
        writes.remove(lost);
        chain.store().commit(&writes).unwrap();
        chain.commit("c");
        assert!(chain.read(0..3, usize::MAX).unwrap_err().to_string().contains(expected));
    }
}

/// Epochs 1 and 2, and two slots of epoch 3.
fn pruned() -> Chain {
    let mut chain = Chain::new(brief(300));
    chain.run_to(3, 90, 1);
    chain.store().prune(Epoch(1)).unwrap();
    ["x", "y"].into_iter().for_each(|letters| chain.commit(letters));
    chain
}

#[test]
fn without_any_one_record_the_check_fails_and_the_node_stops_or_computes_the_same() {
    let mut whole = pruned();
    whole.run_to(4, 90, 1);
    for table in ["slots", "log", "tree", "carries", "epochs", "blocks", "consensus"] {
        for end in [IteratorMode::Start, IteratorMode::End] {
            // Losing the newest slot is a crash before it, and the slot is delivered again.
            if table == "slots" && matches!(end, IteratorMode::End) {
                continue;
            }
            let mut chain = pruned();
            chain.tamper(|db| {
                let table = db.cf_handle(table).unwrap();
                let (key, _) = db.iterator_cf(table, end).next().unwrap().unwrap();
                db.delete_cf(table, key).unwrap();
            });
            let started = chain.try_restart();
            assert!(matches!(chain.store().check(|_| {}), Err(StoreError::Damaged(_))), "{table}");
            match started {
                Err(error) => assert!(error.to_string().contains("is missing"), "{table}: {error}"),
                Ok(()) => {
                    chain.run_to(4, 90, 1);
                    assert_eq!(chain.opener(4), whole.opener(4), "{table}");
                }
            }
        }
    }
}

#[test]
fn a_database_that_has_lost_its_horizon_is_not_taken_for_an_archive() {
    let mut chain = pruned();
    chain.tamper(|db| db.delete("horizon").unwrap());
    assert!(chain.try_restart().unwrap_err().to_string().contains("where its history begins"));
}

#[test]
fn a_database_that_is_in_use_or_another_networks_is_refused() {
    let mut chain = Chain::new(Parameters::default());
    let opened = Store::open(chain.dir.path(), chain.genesis.clone(), true);
    assert!(matches!(opened, Err(StoreError::InUse(_))));
    chain.close();
    let opened = Store::open(chain.dir.path(), genesis(&[2], Parameters::default()), true);
    assert!(matches!(opened, Err(StoreError::WrongChain { .. })));
}

#[test]
fn a_later_format_is_refused() {
    let mut chain = Chain::new(Parameters::default());
    chain.tamper(|db| db.put("version", 2u32.to_le_bytes()).unwrap());
    assert!(matches!(chain.try_restart(), Err(StoreError::UnknownVersion { found: 2, .. })));
}
