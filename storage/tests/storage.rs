use std::sync::Arc;

use bytes::Bytes;
use sheaf_consensus::Record;
use sheaf_fixtures::{Network, at, ids};
use sheaf_ledger::{Ledger, Placement, SlotEnd};
use sheaf_shred::Shredder;
use sheaf_storage::{LogPage, Store, StoreError, Write};
use sheaf_types::{BlockRef, Committee, Parameters, Position, Slot, TxId, ValidatorIndex};
use tempfile::TempDir;

/// A chain of one validator.
struct Chain {
    dir: TempDir,
    committee: Committee,
    store: Option<Store>,
    ledger: Ledger,
    tip: BlockRef,
}

impl Chain {
    fn new(parameters: Parameters) -> Self {
        let committee = Network::new(&[1], parameters).committee;
        let (dir, ledger) = (TempDir::new().expect("a directory"), Ledger::new(committee.clone()));
        let tip = BlockRef::genesis(ValidatorIndex(0), committee.genesis());
        let mut chain = Self { dir, committee, store: None, ledger, tip };
        chain.restart();
        chain
    }

    fn store(&self) -> &Store {
        self.store.as_ref().expect("it is open")
    }

    fn restart(&mut self) {
        self.store = None;
        self.store = Some(Store::open(self.dir.path(), self.committee.clone(), true).expect("it opens"));
        self.ledger = self.store().recover_ledger().expect("it recovers");
    }

    /// The writes of a slot in which each letter is a transaction.
    fn next_slot(&mut self, letters: &str) -> Vec<Write> {
        let slot = self.tip.slot + 1;
        let transactions: Vec<Bytes> = letters.bytes().map(|letter| vec![letter].into()).collect();
        let block = Shredder::new(self.committee.clone())
            .build(slot, self.tip, slot.0, &transactions)
            .expect("a block");
        self.tip = block.header().block;
        let segment = self.ledger.append(slot, self.tip, slot.0, block.body().transactions()).segment;
        let (ranking, value) = ([self.tip.lane].into(), [Some(self.tip.id)].into());
        let end = SlotEnd { decided_at: Position { slot, ..at(1, 2) }, ranking, value, tips: vec![self.tip] };
        vec![
            Write::Block(Arc::new(block)),
            Write::Segment(Arc::new(segment)),
            Write::Slot(Arc::new(self.ledger.close_slot(end))),
        ]
    }

    fn commit(&mut self, letters: &str) {
        let writes = self.next_slot(letters);
        self.store().commit(&writes).expect("it is written");
    }

    fn read(&self, indexes: std::ops::Range<u64>, bytes: usize) -> Result<String, StoreError> {
        let entries = self.store().read_log(LogPage { indexes, payload_bytes: Some(bytes) })?;
        Ok(entries
            .iter()
            .map(|entry| char::from(entry.transaction.as_ref().expect("a payload")[0]))
            .collect())
    }
}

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
    let parameters = Parameters { pipeline_depth: 2, ..Parameters::default() };
    let mut chain = Chain::new(parameters.clone());
    ["a", "b", "c"].into_iter().for_each(|letters| chain.commit(letters));
    let block = chain.next_slot("d").remove(0);
    let decision = Network::new(&[1], parameters).unanimous(Position { slot: Slot(4), ..at(1, 2) }, ids("a"));
    chain.store().commit(&[block, Write::Consensus(Record::Decision(decision.clone()))]).unwrap();
    chain.restart();

    let recovered = chain.store().recover_replica().unwrap();
    assert_eq!(recovered.delivered.iter().map(|end| end.slot().0).collect::<Vec<_>>(), [2, 3]);
    assert_eq!(recovered.headers.iter().map(|header| header.block.slot.0).collect::<Vec<_>>(), [3, 4]);
    assert_eq!(recovered.decisions, [decision]);
}

#[test]
fn a_missing_block_or_log_entry_is_an_error_and_never_skipped() {
    for (lost, expected) in [(0, "is missing"), (1, "log entry 1 is missing")] {
        let mut chain = Chain::new(Parameters::default());
        chain.commit("a");
        let mut writes = chain.next_slot("b");
        writes.remove(lost);
        chain.store().commit(&writes).unwrap();
        chain.commit("c");
        assert!(chain.read(0..3, usize::MAX).unwrap_err().to_string().contains(expected));
    }
}

#[test]
fn another_networks_database_is_refused() {
    let mut chain = Chain::new(Parameters::default());
    chain.store = None;
    let opened = Store::open(chain.dir.path(), Network::fast().committee, true);
    assert!(matches!(opened, Err(StoreError::WrongChain { .. })));
}

#[test]
fn a_later_format_is_refused() {
    let mut chain = Chain::new(Parameters::default());
    chain.store = None;
    let options = rocksdb::Options::default();
    let tables = rocksdb::DB::list_cf(&options, chain.dir.path()).unwrap();
    rocksdb::DB::open_cf(&options, chain.dir.path(), tables)
        .unwrap()
        .put("version", 2u32.to_le_bytes())
        .unwrap();
    let opened = Store::open(chain.dir.path(), chain.committee, true);
    assert!(matches!(opened, Err(StoreError::UnknownVersion { found: 2, .. })));
}
