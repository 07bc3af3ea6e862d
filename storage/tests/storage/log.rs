use std::fs;

use bytes::Bytes;
use sheaf_consensus::Record;
use sheaf_ledger::Placement;
use sheaf_storage::{LogPage, Write};
use sheaf_types::{Parameters, Slot, TxId};

use crate::chain::Chain;

#[test]
fn the_log_reads_from_any_index_across_blocks_and_without_copies() {
    let mut chain = Chain::new(Parameters::default());
    ["abc", "", "adae", "bb", "f"].into_iter().for_each(|letters| chain.commit(letters));
    chain.restart();
    assert_eq!(chain.store().log_size().unwrap(), 6);
    for from in 0..=6 {
        for to in from..=6 {
            assert_eq!(chain.read(from as u64..to as u64, usize::MAX).unwrap(), "abcdef"[from..to]);
        }
    }
    assert_eq!(chain.read(1..6, 3).unwrap(), "bcd");
    assert_eq!(
        chain.store().find_transaction(&TxId::of(b"e")).unwrap(),
        Some(Placement { slot: Slot(3), index: 4 })
    );
}

#[test]
fn a_restart_after_every_slot_changes_nothing_about_which_copies_are_skipped() {
    for restarts in [false, true] {
        let mut chain = Chain::new(Parameters { dedup_max_ids: 4, ..Parameters::default() });
        for letters in ["abc", "", "de", "abe", "", "cab"] {
            chain.commit(letters);
            if restarts {
                chain.restart();
            }
        }
        assert_eq!(chain.read(0..chain.store().log_size().unwrap(), usize::MAX).unwrap(), "abcdeab");
    }
}

#[test]
fn the_replica_gets_its_recent_slots_and_what_was_still_open() {
    let mut chain = Chain::new(Parameters { pipeline_depth: 2, ..Parameters::default() });
    ["a", "b", "c"].into_iter().for_each(|letters| chain.commit(letters));
    let writes = chain.next_slot(&[]);
    chain.store().commit(&writes[..2]).unwrap();
    chain.restart();

    let recovered = chain.store().recover_replica(&chain.network.committee).unwrap();
    assert_eq!(recovered.delivered.iter().map(|end| end.slot().0).collect::<Vec<_>>(), [2, 3]);
    assert_eq!(recovered.headers.iter().map(|header| header.block.slot.0).collect::<Vec<_>>(), [3, 4]);
    assert!(
        matches!(&writes[1], Write::Consensus(_, Record::Decision(only)) if recovered.decisions == [only.clone()])
    );
}

#[test]
fn large_blocks_read_back_whole_after_restarts_and_a_change_to_their_file_is_noticed() {
    let mut chain = Chain::new(Parameters::default());
    let blocks: Vec<Vec<Bytes>> = [&[40_000][..], &[1 << 20, 1 << 20, 7], &[(1 << 20) - 17], &[5]]
        .iter()
        .map(|sizes| {
            (0..)
                .zip(*sizes)
                .map(|(first, size)| (first..first + size).map(|n| (n % 251) as u8).collect())
                .collect()
        })
        .collect();
    for pair in blocks.chunks(2) {
        let writes: Vec<_> = pair.iter().flat_map(|block| chain.next_slot(block)).collect();
        chain.store().commit(&writes).unwrap();
        chain.restart();
    }
    let read =
        |chain: &Chain| chain.store().read_log(LogPage { indexes: 0..6, payload_bytes: Some(usize::MAX) });
    assert!(read(&chain).unwrap().into_iter().filter_map(|entry| entry.transaction).eq(blocks.concat()));

    let path = chain.dir.path().join("payloads/0-1");
    let mut bytes = fs::read(&path).unwrap();
    bytes[1000] ^= 1;
    for damaged in [&bytes[..], &bytes[..500]] {
        fs::write(&path, damaged).unwrap();
        assert!(read(&chain).unwrap_err().to_string().contains("of slot 3 is missing or altered"));
    }
}
