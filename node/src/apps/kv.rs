//! A key-value store. A transaction `key=value` sets a key; any other changes nothing.

use std::num::NonZero;
use std::sync::Arc;
use std::thread;

use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_storage::{AppState, StoreError};

use super::kv_snapshots::KvSnapshots;
use super::lattice_hash::LatticeHash;

/// Fewer writes than this are not worth starting a thread for.
const MIN_WRITES_PER_THREAD: usize = 512;
const MAX_THREADS: usize = 8;

type Pair<'a> = (&'a [u8], &'a [u8]);

pub(super) struct Kv {
    state: AppState,
    /// Of every pair in `state`.
    hash: LatticeHash,
    threads: usize,
}

impl Kv {
    pub fn open(state: AppState) -> Result<Self, AppError> {
        let stored =
            state.summary()?.map_or(Some(LatticeHash::EMPTY), |bytes| LatticeHash::from_bytes(&bytes));
        let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
        Ok(Self { hash: stored.ok_or("the hash of its state is damaged")?, state, threads })
    }

    /// Readies the keys to be set, and returns how the hash changes. Reading and hashing are most of a write's cost.
    fn prepare(&self, epoch: u64, writes: &[Pair<'_>]) -> Result<LatticeHash, StoreError> {
        let mut change = LatticeHash::EMPTY;
        self.state.prepare(epoch, writes.iter().map(|(key, _)| *key), |key, old| change.remove(key, old))?;
        writes.iter().for_each(|(key, value)| change.insert(key, value));
        Ok(change)
    }

    fn prepare_in_parallel(&self, epoch: u64, writes: &[Pair<'_>]) -> Result<LatticeHash, StoreError> {
        let mut shares = writes.chunks(writes.len().div_ceil(self.threads).max(MIN_WRITES_PER_THREAD));
        let own_share = shares.next().unwrap_or_default();
        thread::scope(|scope| {
            let start = |share| {
                let builder = thread::Builder::new().name("kv".into());
                (share, builder.spawn_scoped(scope, move || self.prepare(epoch, share)))
            };
            let helpers = Vec::from_iter(shares.map(start));
            let mut change = self.prepare(epoch, own_share)?;
            for (share, helper) in helpers {
                change.add(&match helper {
                    Ok(helper) => helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
                    // A lack of threads is no reason to stop the node.
                    Err(_) => self.prepare(epoch, share)?,
                });
            }
            Ok(change)
        })
    }
}

/// Returns the last value that the transactions give each key, with the keys ascending.
fn final_writes<'a>(transactions: &[&'a [u8]]) -> Vec<Pair<'a>> {
    let mut writes: Vec<Pair<'a>> = transactions.iter().rev().copied().filter_map(parse).collect();
    // The sort is stable, so each key's last write comes first and is the one that is kept.
    writes.sort_by_key(|(key, _)| *key);
    writes.dedup_by_key(|(key, _)| *key);
    writes
}

/// Splits at the first `=`. The key may not be empty, as no URL could name it.
fn parse(transaction: &[u8]) -> Option<Pair<'_>> {
    let separator = transaction.iter().position(|byte| *byte == b'=').filter(|position| *position > 0)?;
    Some((&transaction[..separator], &transaction[separator + 1..]))
}

impl Application for Kv {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.state.last_applied()?))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        let writes = final_writes(slot.transactions);
        let change = self.prepare_in_parallel(slot.epoch, &writes)?;
        self.hash.add(&change);
        let mut changes = self.state.change(slot.epoch);
        changes.set_prepared(&writes);
        let hash = (!writes.is_empty()).then(|| self.hash.to_bytes());
        Ok(changes.commit(slot.slot, hash.as_deref())?)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.hash.digest().into())
    }

    fn query(&self, key: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(self.state.get(key)?)
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(KvSnapshots(self.state.clone())))
    }
}

#[cfg(test)]
mod tests {
    use sheaf_storage::Store;
    use sheaf_types::Parameters;

    use super::*;

    #[test]
    fn the_last_write_wins_and_the_hash_is_that_of_the_pairs_on_any_number_of_threads() {
        let slots = [0..3_000, 1_500..6_000]
            .map(|numbers| Vec::from_iter(numbers.map(|n| format!("{}={n:300}", n % 2_000))));
        let mut expected = LatticeHash::EMPTY;
        (4_000..6_000)
            .for_each(|n| expected.insert((n % 2_000).to_string().as_bytes(), format!("{n:300}").as_bytes()));
        for threads in [1, 3] {
            let (dir, genesis) =
                (tempfile::tempdir().unwrap(), sheaf_fixtures::genesis(&[1], Parameters::default()));
            let state = AppState::new(Arc::new(Store::open(dir.path(), genesis, false).unwrap()));
            let mut kv = Kv { threads, ..Kv::open(state).unwrap() };
            let mut hashes = Vec::new();
            for (slot, transactions) in (1..).zip(&slots) {
                let transactions = Vec::from_iter(transactions.iter().map(String::as_bytes));
                kv.apply(&CommittedSlot::new(slot, 0, 0, &transactions).in_epoch(slot)).unwrap();
                hashes.push(kv.hash().unwrap());
            }
            assert_eq!(hashes[1], expected.digest());
            assert_eq!(kv.query(b"7").unwrap().unwrap(), format!("{:300}", 4_007).as_bytes());
            let (snapshots, mut earlier) = (kv.snapshots().unwrap(), Vec::new());
            assert!(snapshots.export(2, &mut earlier).unwrap());
            assert_eq!(snapshots.hash(&mut &earlier[..]).unwrap(), hashes[0]);
        }
    }
}
