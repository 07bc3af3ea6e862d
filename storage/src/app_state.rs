//! A key-value table for a built-in application, which can be read as any kept epoch found it.
//!
//! Each row begins with the epoch that wrote it. An epoch's first write to a key saves the row that it replaces,
//! so following those leads back to any earlier state.

use std::sync::Arc;

use rocksdb::{IteratorMode, WriteBatch};
use sheaf_types::encode;

use crate::schema::{LAST_KEY, Table};
use crate::{Store, StoreError};

const LAST_APPLIED_KEY: &[u8] = b"app.last_applied";
const SUMMARY_KEY: &[u8] = b"app.summary";
const BATCH_BYTES: usize = 4 << 20;
/// Old values are read this many at a time, and each may be a megabyte.
const KEYS_PER_READ: usize = 32;
/// These are only for sizing a batch: a row's epoch and framing, and what [`AppChanges::commit`] adds.
const ROW_OVERHEAD_BYTES: usize = 16;
const SUMMARY_ROOM_BYTES: usize = 4096;

#[derive(Clone)]
pub struct AppState(Arc<Store>);

/// Writes that take effect together.
pub struct AppChanges<'a> {
    store: &'a Store,
    epoch: [u8; 8],
    batch: WriteBatch,
    /// This buffer is used again for each row.
    row: Vec<u8>,
}

impl AppState {
    pub fn new(store: Arc<Store>) -> Self {
        Self(store)
    }

    pub fn last_applied(&self) -> Result<u64, StoreError> {
        Ok(self.0.get(Table::Meta, LAST_APPLIED_KEY)?.unwrap_or(0))
    }

    /// Whatever the application keeps about its state as a whole.
    pub fn summary(&self) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.0.row(Table::Meta, SUMMARY_KEY)?.map(|row| row.to_vec()))
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Vec<u8>>, StoreError> {
        let row = self.0.row(Table::App, key)?;
        row.map(|row| Ok(split(&row)?.1.to_vec())).transpose()
    }

    pub fn change(&self, epoch: u64) -> AppChanges<'_> {
        AppChanges {
            store: &self.0,
            epoch: epoch.to_be_bytes(),
            batch: WriteBatch::default(),
            row: Vec::new(),
        }
    }

    /// Readies `keys`, which must ascend, to be set in `epoch`, and shows `replaced` each that has a value. The rows
    /// that this saves mean nothing until the keys are set, so it may be repeated, or done on several threads.
    pub fn prepare<'a>(
        &self,
        epoch: u64,
        keys: impl Iterator<Item = &'a [u8]>,
        mut replaced: impl FnMut(&[u8], &[u8]),
    ) -> Result<(), StoreError> {
        let (store, keys, mut saved) = (&self.0, Vec::from_iter(keys), self.change(epoch));
        for keys in keys.chunks(KEYS_PER_READ) {
            let rows = store.db.batched_multi_get_cf(store.table(Table::App), keys, true);
            for (key, row) in keys.iter().zip(rows) {
                if let Some(row) = row.map_err(|error| store.reading(error))? {
                    replaced(key, saved.save(key, &row)?);
                }
            }
            saved.spill()?;
        }
        saved.write()
    }

    /// Shows `visit` each pair as `epoch` opened, in the order of the keys. `false` if that epoch is pruned.
    pub fn visit_as_of<E: From<StoreError>>(
        &self,
        epoch: u64,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
    ) -> Result<bool, E> {
        self.walk_back(epoch, |key, row| row.map_or(Ok(()), |row| visit(key, split(row)?.1)))
    }

    /// Undoes the writes of `epoch` and later ones. It may be repeated until [`AppState::forget_undone`].
    pub fn undo(&self, epoch: u64) -> Result<bool, StoreError> {
        let (mut changes, table) = (self.change(epoch), self.0.table(Table::App));
        let is_kept = self.walk_back(epoch, |key, row| {
            match row {
                Some(row) => changes.batch.put_cf(table, key, row),
                None => changes.batch.delete_cf(table, key),
            }
            changes.spill()
        })?;
        changes.write().map(|()| is_kept)
    }

    /// Deletes every pair, and all that was replaced.
    pub fn clear(&self) -> Result<(), StoreError> {
        let table = self.0.table(Table::App);
        let mut changes = self.change(0);
        if let Some((last, _)) = self.0.db.iterator_cf(table, IteratorMode::End).next().transpose()? {
            changes.batch.delete_range_cf(table, &[][..], &[&last[..], &[0]].concat());
        }
        changes.write()?;
        self.forget_undone(0)
    }

    pub fn forget_undone(&self, epoch: u64) -> Result<(), StoreError> {
        let mut batch = WriteBatch::default();
        batch.delete_range_cf(self.0.table(Table::Undo), &epoch.to_be_bytes()[..], LAST_KEY);
        self.0.write_unsynced(batch)
    }

    /// Gives each of today's keys with its row as `epoch` opened, if it had one.
    fn walk_back<E: From<StoreError>>(
        &self,
        epoch: u64,
        mut visit: impl FnMut(&[u8], Option<&[u8]>) -> Result<(), E>,
    ) -> Result<bool, E> {
        let (frozen, undo) = (self.0.db.snapshot(), self.0.table(Table::Undo));
        // After freezing, as the horizon moves before anything is deleted.
        if epoch < self.0.first_epoch().0 {
            return Ok(false);
        }
        for pair in frozen.iterator_cf(self.0.table(Table::App), IteratorMode::Start) {
            let (key, row) = pair.map_err(|error| self.0.reading(error))?;
            let (mut row, mut later) = (Some(row.into_vec()), u64::MAX);
            while let Some(written) = row.as_deref().map(split).transpose()?.map(|(written, _)| *written)
                && (epoch..later).contains(&u64::from_be_bytes(written))
            {
                later = u64::from_be_bytes(written);
                row = frozen
                    .get_cf(undo, [&written, &key[..]].concat())
                    .map_err(|error| self.0.reading(error))?;
            }
            visit(&key, row.as_deref())?;
        }
        Ok(true)
    }
}

impl AppChanges<'_> {
    /// Sets a key that these changes have not set yet, and shows `replaced` its old value.
    pub fn set(&mut self, key: &[u8], value: &[u8], replaced: impl FnOnce(&[u8])) -> Result<(), StoreError> {
        self.store.row(Table::App, key)?.map(|row| self.save(key, &row).map(replaced)).transpose()?;
        self.put(key, value);
        Ok(())
    }

    /// Sets keys that [`AppState::prepare`] has readied.
    pub fn set_prepared(&mut self, pairs: &[(&[u8], &[u8])]) {
        // A batch that grows by itself is copied each time that it doubles.
        if self.batch.is_empty() {
            let bytes: usize =
                pairs.iter().map(|(key, value)| key.len() + value.len() + ROW_OVERHEAD_BYTES).sum();
            self.batch = WriteBatch::with_capacity_bytes(bytes + SUMMARY_ROOM_BYTES);
        }
        pairs.iter().for_each(|(key, value)| self.put(key, value));
    }

    /// For filling an empty table. These writes go out as they gather, so they are not atomic.
    pub fn load(&mut self, key: &[u8], value: &[u8]) -> Result<(), StoreError> {
        self.put(key, value);
        self.spill()
    }

    /// Not synced: the log is, and a lost slot is replayed from it.
    pub fn commit(mut self, slot: u64, new_summary: Option<&[u8]>) -> Result<(), StoreError> {
        new_summary.into_iter().for_each(|summary| self.batch.put(SUMMARY_KEY, summary));
        self.batch.put(LAST_APPLIED_KEY, encode(&slot));
        self.write()
    }

    /// Keeps a row that is about to be replaced, if an earlier epoch wrote it, and returns its value.
    fn save<'r>(&mut self, key: &[u8], row: &'r [u8]) -> Result<&'r [u8], StoreError> {
        let (written, value) = split(row)?;
        if *written < self.epoch {
            self.batch.put_cf(self.store.table(Table::Undo), [&self.epoch, key].concat(), row);
        }
        Ok(value)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) {
        self.row.clear();
        self.row.extend(self.epoch);
        self.row.extend(value);
        self.batch.put_cf(self.store.table(Table::App), key, &self.row);
    }

    fn spill(&mut self) -> Result<(), StoreError> {
        if self.batch.size_in_bytes() < BATCH_BYTES { Ok(()) } else { self.write() }
    }

    fn write(&mut self) -> Result<(), StoreError> {
        if self.batch.is_empty() {
            return Ok(());
        }
        self.store.await_compaction()?;
        self.store.write_unsynced(std::mem::take(&mut self.batch))
    }
}

fn split(row: &[u8]) -> Result<(&[u8; 8], &[u8]), StoreError> {
    row.split_first_chunk().ok_or_else(|| StoreError::Damaged("a value in `app` is cut short".into()))
}
