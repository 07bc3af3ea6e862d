//! Makes, merges and drops the index's runs, on a thread of its own and in writes of under a megabyte.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use rocksdb::WriteBatch;

use super::catalog::Catalog;
use super::run::{Entry, MERGED_RUNS, Run};
use crate::schema::{RUN_KEY_PREFIX, Table};
use crate::{Store, StoreError};

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
/// One step of a merge reads this many buckets of each run, which is as many entries as a new run has.
const BUCKETS_PER_STEP: u32 = 128;

/// Dropping it ends the thread.
pub struct Indexer(Option<(Sender<()>, JoinHandle<()>)>);

impl Indexer {
    /// For a store that keeps no index, it only drops the runs of one that was kept before.
    pub fn start(store: Arc<Store>) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let step = move || match store.advance_index() {
            Ok(true) => Duration::ZERO,
            Ok(false) => IDLE_INTERVAL,
            // Damage and a full disk stop the node by other ways, and look-ups are right meanwhile.
            Err(error) => {
                tracing::warn!("cannot index the log: {error}");
                RETRY_INTERVAL
            }
        };
        let run = move || while stopped.recv_timeout(step()) == Err(RecvTimeoutError::Timeout) {};
        Ok(Self(Some((stop, thread::Builder::new().name("indexer".into()).spawn(run)?))))
    }
}

impl Drop for Indexer {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}

impl Store {
    /// Does the next piece of work on the index, and returns whether there was any.
    pub fn advance_index(&self) -> Result<bool, StoreError> {
        let mut merges = self.index.merges.lock();
        let (catalog, first_index) = (self.index.catalog.read().clone(), self.first_index());
        if catalog.runs.first().is_some_and(|oldest| oldest.end_index() <= first_index) {
            merges.retain(|run, _| {
                catalog
                    .runs
                    .iter()
                    .any(|kept| kept.first_index == run.first_index && kept.end_index() > first_index)
            });
            return self.drop_runs_before(first_index, catalog).map(|()| true);
        }
        if !self.indexes_transactions {
            return Ok(false);
        }
        // A long merge must not keep the newest entries waiting, nor they it.
        let has_added = self.add_run(catalog)?;
        let mut has_merged = false;
        for _ in 0..MERGED_RUNS {
            has_merged |= self.merge_some(&mut merges)?;
        }
        Ok(has_added || has_merged)
    }

    fn drop_runs_before(&self, first_index: u64, mut catalog: Catalog) -> Result<(), StoreError> {
        catalog.runs.retain(|run| run.end_index() > first_index);
        let kept = Run {
            first_index: catalog.runs.first().map_or(catalog.end_index, |run| run.first_index),
            level: 0,
        };
        let mut batch = WriteBatch::default();
        // This takes the rows of an unfinished merge with it.
        batch.delete_range_cf(self.table(Table::TxIndex), RUN_KEY_PREFIX.to_vec(), kept.key(0));
        self.replace_catalog(catalog, batch)?;
        self.db.compact_range_cf(self.table(Table::TxIndex), Some(RUN_KEY_PREFIX), Some(kept.key(0)));
        Ok(())
    }

    fn add_run(&self, mut catalog: Catalog) -> Result<bool, StoreError> {
        let (run, mut entries) = (Run { first_index: catalog.end_index, level: 0 }, Vec::new());
        let pinned = self.readers.read();
        // The log was pruned past the index, whose runs go first.
        if run.first_index < self.first_index() {
            catalog.end_index = self.first_index();
            drop(pinned);
            return self.drop_runs_before(catalog.end_index, catalog).map(|()| true);
        }
        if self.whole_log_size()? < run.end_index() {
            return Ok(false);
        }
        self.visit_ids(run.first_index..run.end_index(), |id| {
            entries.push(Entry {
                fingerprint: catalog.fingerprint(id),
                index: run.first_index + entries.len() as u64,
            })
        })?;
        drop(pinned);
        // An import has taken the log away meanwhile.
        if run.first_index + entries.len() as u64 != run.end_index() {
            return Ok(false);
        }
        let mut batch = WriteBatch::default();
        run.write(0..run.buckets(), entries, &mut batch, self)?;
        catalog.runs.push(run);
        catalog.end_index = run.end_index();
        self.replace_catalog(catalog, batch).map(|()| true)
    }

    /// Each bucket of the old runs splits into [`MERGED_RUNS`] of the new one, so a merge goes a few buckets at a time.
    /// After a restart it starts again, and writes the same rows.
    fn merge_some(&self, merges: &mut BTreeMap<Run, u32>) -> Result<bool, StoreError> {
        let mut catalog = self.index.catalog.read().clone();
        let Some(place) = catalog.due_to_merge() else { return Ok(false) };
        let (places, oldest) = (place..place + MERGED_RUNS, catalog.runs[place]);
        let merged = Run { level: oldest.level + 1, ..oldest };
        let start = merges.remove(&merged).unwrap_or(0);
        let (end, mut entries, mut batch) = (start + BUCKETS_PER_STEP, Vec::new(), WriteBatch::default());
        for run in &catalog.runs[places.clone()] {
            for bucket in start..end {
                entries.extend(run.entries(&run.read(bucket, self)?));
            }
        }
        merged.write(start * MERGED_RUNS as u32..end * MERGED_RUNS as u32, entries, &mut batch, self)?;
        if end < oldest.buckets() {
            self.write_synced(batch)?;
            merges.insert(merged, end);
            return Ok(true);
        }
        for run in catalog.runs.splice(places, [merged]) {
            batch.delete_range_cf(self.table(Table::TxIndex), run.key(0), run.key(run.buckets()));
        }
        self.replace_catalog(catalog, batch).map(|()| true)
    }
}
