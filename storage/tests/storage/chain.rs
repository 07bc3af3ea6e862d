//! A chain of one validator, driven as a node's executor drives it.

use std::io::{self, Read, Write as _};
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::Record;
use sheaf_fixtures::{Network, at, genesis};
use sheaf_ledger::{AppError, Application, CommittedSlot, Ledger, SlotEnd, Snapshots};
use sheaf_shred::Shredder;
use sheaf_storage::{LogPage, Store, StoreError, Write};
use sheaf_types::{BlockRef, Checkpoint, Entry, Epoch, Genesis, Parameters, Position};
use tempfile::TempDir;

/// Epochs of about six slots, with a window that reaches back into the epoch before.
pub fn brief(dedup_max_ids: u64) -> Parameters {
    let epoch_duration = Duration::from_secs(1);
    Parameters { pipeline_depth: 2, epoch_duration, dedup_max_ids, ..Parameters::default() }
}

/// Its state never changes, and is its own hash.
pub struct App;

const STATE: &[u8] = b"state";

impl Application for App {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, _: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(STATE.into())
    }
}

impl Snapshots for App {
    fn export(&self, _: u64, out: &mut dyn io::Write) -> Result<bool, AppError> {
        Ok(out.write_all(STATE).map(|()| true)?)
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        state.read_to_end(&mut bytes).map(|_| bytes)
    }

    fn import(&self, _: u64, _: u64, state: &mut dyn Read) -> Result<(), AppError> {
        if Snapshots::hash(self, state)? == STATE { Ok(()) } else { Err("that is not the state".into()) }
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Ok(())
    }
}

pub struct Chain {
    pub dir: TempDir,
    pub genesis: Genesis,
    pub network: Network,
    store: Option<Arc<Store>>,
    ledger: Ledger,
    tip: BlockRef,
}

impl Chain {
    pub fn new(parameters: Parameters) -> Self {
        let genesis = genesis(&[1], parameters);
        let network = Network::of(&genesis);
        let (ledger, tip) = (Ledger::new(network.committee.clone()), network.committee.opening_tips()[0]);
        let mut chain = Self { dir: TempDir::new().unwrap(), genesis, network, store: None, ledger, tip };
        chain.restart();
        chain
    }

    pub fn store(&self) -> &Arc<Store> {
        self.store.as_ref().unwrap()
    }

    pub fn close(&mut self) {
        self.store = None;
    }

    pub fn try_restart(&mut self) -> Result<(), StoreError> {
        self.close();
        let store = self.store.insert(Arc::new(Store::open(self.dir.path(), self.genesis.clone(), true)?));
        let opening = (*store.current_opening()?).clone();
        self.network.committee =
            sheaf_types::Committee::new(opening, &sheaf_types::CachedVerifier::default()).unwrap();
        let committee = &self.network.committee;
        self.ledger = store.recover_ledger(committee)?;
        let last = store.recover_replica(committee)?.delivered.pop();
        self.tip = last.map_or(committee.opening_tips(), |last| last.tips)[0];
        Ok(())
    }

    pub fn restart(&mut self) {
        self.try_restart().unwrap();
    }

    /// Changes the database behind the store's back.
    pub fn tamper(&mut self, change: impl FnOnce(&rocksdb::DB)) {
        self.close();
        let options = rocksdb::Options::default();
        let tables = rocksdb::DB::list_cf(&options, self.dir.path()).unwrap();
        change(&rocksdb::DB::open_cf(&options, self.dir.path(), tables).unwrap());
    }

    /// The writes of the next slot, which lasts 300 ms: its block, decision, segment and the rest.
    pub fn next_slot(&mut self, transactions: &[Bytes]) -> Vec<Write> {
        let (committee, slot) = (self.network.committee.clone(), self.tip.slot + 1);
        let time_ms = 300 * slot.0;
        let block = Shredder::new(committee.clone()).build(slot, self.tip, time_ms, transactions).unwrap();
        self.tip = block.header().block;
        let appended = self.ledger.append(slot, self.tip, time_ms, block.body().transactions());
        let decided_at = Position { slot, ..at(1, 2) };
        let decision =
            self.network.unanimous(decided_at, [Entry::from(Some(self.tip.id))].into_iter().collect());
        let (ranking, value) = ([self.tip.lane].into(), [Some(self.tip.id)].into());
        let record = self
            .ledger
            .close_slot(SlotEnd { decided_at, ranking, value, tips: vec![self.tip] }, Default::default());
        let mut writes = vec![
            Write::Block(Arc::new(block)),
            Write::Consensus(committee.epoch(), Record::Decision(decision)),
            Write::Segment(Arc::new(appended.segment)),
            Write::Subtrees(appended.subtrees),
            Write::Slot(Arc::new(record.clone())),
        ];
        if let Some(carry) = self.ledger.carry() {
            let executed = self.ledger.report(&record, &App, None).unwrap().checkpoint.unwrap();
            let end = Arc::new(self.network.signed_by_all((*executed.checkpoint).clone()));
            self.network = self.network.after_epoch(&end);
            self.ledger.enter(self.network.committee.clone());
            self.tip = self.network.committee.opening_tips()[0];
            writes.push(Write::Carry(committee.epoch() + 1, carry));
            writes.push(Write::Consensus(committee.epoch(), Record::Checkpoint(end)));
        }
        writes
    }

    /// A slot in which each letter is a transaction.
    pub fn commit(&mut self, letters: &str) {
        let writes = self.next_slot(&Vec::from_iter(letters.bytes().map(|letter| vec![letter].into())));
        self.store().commit(&writes).unwrap();
    }

    /// Each slot has `count` transactions of `size`, of which a third repeat those of recent slots.
    pub fn run_to(&mut self, epoch: u64, count: u64, size: usize) {
        while self.network.committee.epoch() < Epoch(epoch) {
            let slot = self.tip.slot.0;
            let numbers =
                (0..count).map(|n| if n % 3 == 0 { (slot.saturating_sub(n % 7), n + 1) } else { (slot, n) });
            let writes = self.next_slot(&Vec::from_iter(numbers.map(|number| {
                let mut transaction = Vec::new();
                write!(transaction, "{:size$}", format!("{number:?}")).unwrap();
                transaction.into()
            })));
            self.store().commit(&writes).unwrap();
        }
    }

    /// The checkpoint that opened `epoch`.
    pub fn opener(&self, epoch: u64) -> Checkpoint {
        self.store().epoch_end(Epoch(epoch - 1)).unwrap().unwrap().checkpoint.clone()
    }

    pub fn read(&self, indexes: Range<u64>, bytes: usize) -> Result<String, StoreError> {
        let entries = self.store().read_log(LogPage { indexes, payload_bytes: Some(bytes) })?;
        Ok(entries.iter().map(|entry| char::from(entry.transaction.as_ref().unwrap()[0])).collect())
    }

    /// Asserts that the database is sound, and that each entry that it keeps is `archive`'s and has a proof.
    pub fn assert_agrees_with(&self, archive: &Self) {
        let (store, epoch) = (self.store(), self.network.committee.epoch().0);
        store.check(|_| {}).unwrap();
        assert_eq!(self.opener(epoch), archive.opener(epoch));
        let tree = self.opener(epoch).tree();
        let page = || LogPage { indexes: store.first_index()..tree.size, payload_bytes: Some(usize::MAX) };
        let entries = store.read_log(page()).unwrap();
        assert_eq!(entries, archive.store().read_log(page()).unwrap());
        for entry in entries.iter().step_by(7) {
            assert!(store.inclusion_proof(entry.index, tree.size).unwrap().proves(
                &entry.id,
                entry.index,
                tree
            ));
        }
        let old = self.opener(store.first_epoch().0).tree();
        assert!(store.extension_proof(old.size, tree.size).unwrap().proves(old, tree));
    }
}
