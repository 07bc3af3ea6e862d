//! Checks a closed database without changing it. Opening it for writing would drop whatever RocksDB cannot read.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rocksdb::{ColumnFamilyDescriptor, DB};

use super::sync_mark::{self, SyncMark};
use super::wal::{self, Piece};
use super::{Damage, blame, files};
use crate::schema::Table;
use crate::{StoreError, payloads, tuning};

/// RocksDB writes this manifest before the first write-ahead log, and replaces it at once.
const FIRST_MANIFEST: u64 = 1;

/// What the manifest says.
struct Flushed {
    /// This is the sequence number of the newest write in any table.
    sequence: u64,
    oldest_needed_wal: u64,
    has_every_table: bool,
}

/// Fails unless the files in `dir` hold every write that was synced, or there is no database there yet.
/// Returns the logs, newest first, whose writes were never synced and come after some that were lost.
pub(crate) fn inspect(dir: &Path) -> Result<Vec<PathBuf>, StoreError> {
    let names = files::names(dir)?;
    let is_evidence = |name: &String| name == sync_mark::NAME || files::holds_data(name);
    if !names.iter().any(is_evidence) && files::names(&dir.join(payloads::DIRECTORY))?.is_empty() {
        let is_begun = |(number, _)| number > FIRST_MANIFEST;
        if !files::current_manifest(dir).is_ok_and(is_begun) {
            return Ok(Vec::new());
        }
    }
    let (mark, (manifest_number, manifest)) = (SyncMark::read(dir)?, files::current_manifest(dir)?);
    match mark.map(|synced| synced.manifest) {
        Some(start) if start.number == manifest_number => start.expect_in(&manifest)?,
        Some(start) if start.number > manifest_number => {
            return Err(Damage::new(dir.join(files::CURRENT), "is an older copy").into());
        }
        // An earlier release may have run since.
        Some(_) | None => {}
    }
    let flushed = read_manifest(dir, &manifest)?;
    if !flushed.has_every_table {
        // A crash may have cut the creation of the database short.
        return match mark.is_some() || flushed.sequence > 0 {
            true => Err(Damage::new(manifest, "is cut short").into()),
            false => Ok(Vec::new()),
        };
    }

    let (oldest, manifest_name) = (flushed.oldest_needed_wal, format!("MANIFEST-{manifest_number:06}"));
    let wals = files::numbered(dir, files::WAL)?.split_off(&oldest);
    // Each start makes a log and then a manifest, and gives only a lower bound for that log's number.
    let is_exact = oldest >= manifest_number;
    let first = wals.keys().next().copied();
    if !first.is_some_and(|first| if is_exact { first == oldest } else { first < manifest_number }) {
        let file = files::wal_path(dir, if is_exact { oldest } else { manifest_number - 1 });
        let problem = format!("is missing, or {manifest_name} is cut short or an older copy");
        return Err(Damage::new(file, problem).into());
    }
    let replay = Replay::of(&wals, flushed.sequence)?;
    replay.verdict(mark.map_or(0, |synced| synced.sequence).max(flushed.sequence), &manifest_name)?;
    let last_sound = replay.reached.map(|(_, log)| log);
    let later = wals.values().rev().take_while(|log| Some(log.as_path()) != last_sound);
    Ok(later.filter(|_| replay.break_at.is_some()).cloned().collect())
}

/// RocksDB does not notice that a log has lost whole records at its end, and would replay the next over the gap.
pub(crate) fn empty_logs(logs: &[PathBuf]) -> Result<(), StoreError> {
    let empty = |log: &PathBuf| std::fs::File::create(log)?.sync_all();
    logs.iter().try_for_each(|log| empty(log).map_err(StoreError::writing_to(log)))
}

fn read_manifest(dir: &Path, manifest: &Path) -> Result<Flushed, StoreError> {
    let mut options = tuning::database_options(false);
    options.create_if_missing(false);
    // RocksDB finds no log to replay in this directory, which saves the time. Without it the checks are weaker.
    let no_logs = dir.join(payloads::DIRECTORY);
    if no_logs.is_dir() {
        options.set_wal_dir(no_logs);
    }
    let explain = |cause: rocksdb::Error| match blame(dir, &cause) {
        Some(damage) if damage.file != dir => damage.into(),
        _ if cause.kind() == rocksdb::ErrorKind::IOError => StoreError::opening(dir, cause),
        _ => Damage::new(manifest.to_owned(), format!("cannot be read ({cause})")).into(),
    };
    let present = DB::list_cf(&options, dir).map_err(explain)?;
    let is_present = |table: &ColumnFamilyDescriptor| present.iter().any(|name| name == table.name());
    let tables: Vec<_> = tuning::tables(&Arc::default()).into_iter().filter(is_present).collect();
    let has_every_table = tables.len() == Table::ALL.len();
    let db = DB::open_cf_descriptors_read_only(&options, dir, tables, false).map_err(explain)?;
    files::expect_tables(&db, dir)?;
    let oldest_needed_wal = files::oldest_needed_wal(&db)?;
    Ok(Flushed { sequence: db.latest_sequence_number(), oldest_needed_wal, has_every_table })
}

/// Follows the write-ahead logs as RocksDB would replay them, and then looks at what it would drop.
struct Replay<'a> {
    flushed: u64,
    /// This is the last write before any break, and the log that holds it.
    reached: Option<(u64, &'a Path)>,
    /// This is where the writes first stop following one another.
    break_at: Option<(&'a Path, u64)>,
    /// A synced batch lies after the break, though its sync may not have returned.
    has_passed_a_sync: bool,
    /// Something was written after that batch, so its sync did return, and covered the break.
    is_break_synced: bool,
}

impl<'a> Replay<'a> {
    fn of(wals: &'a BTreeMap<u64, PathBuf>, flushed: u64) -> Result<Self, StoreError> {
        let mut replay =
            Self { flushed, reached: None, break_at: None, has_passed_a_sync: false, is_break_synced: false };
        for path in wals.values() {
            wal::read(path, |offset, piece| replay.take(path, offset, piece))
                .map_err(files::unreadable(path))?;
            // RocksDB leaves an empty log for another only if it crashes as it starts, and then both are empty.
            if replay.reached.is_none() {
                replay.break_at.get_or_insert((path, 0));
            }
        }
        Ok(replay)
    }

    fn take(&mut self, path: &'a Path, offset: u64, piece: Piece) {
        let Piece::Batch(batch) = piece else {
            self.break_at.get_or_insert((path, offset));
            return;
        };
        let follows = match self.reached {
            Some((reached, _)) => batch.first_sequence.checked_sub(1) == Some(reached),
            None => self.break_at.is_none() && batch.first_sequence <= self.flushed + 1,
        };
        if follows && !self.is_break_synced {
            // A start after a torn tail goes on in a new log, from the last whole batch.
            self.reached = Some((batch.first_sequence.saturating_add(batch.count).saturating_sub(1), path));
            (self.break_at, self.has_passed_a_sync) = (None, false);
        } else {
            self.break_at.get_or_insert((path, offset));
            self.is_break_synced |= self.has_passed_a_sync;
            self.has_passed_a_sync |= batch.was_synced;
        }
    }

    fn verdict(&self, synced: u64, manifest: &str) -> Result<(), Damage> {
        let reached = self.reached.map_or(self.flushed, |(reached, _)| reached);
        if reached >= synced && !self.is_break_synced {
            return Ok(());
        }
        let (file, problem) = match (self.reached, self.break_at) {
            (None, None) => return Ok(()),
            (None, Some((file, _))) => (
                file,
                format!(
                    "lacks its first writes, which were synced, or {manifest} is cut short or an older copy"
                ),
            ),
            (Some((_, last)), Some((file, offset))) if file == last => {
                (file, format!("is broken at byte {offset}, within what was synced"))
            }
            (Some((_, last)), Some((file, _))) => (
                last,
                format!(
                    "is cut short, or the log after it is missing, or {} is broken at its start",
                    file.display()
                ),
            ),
            (Some((_, last)), None) => (
                last,
                format!(
                    "lacks {} writes that were synced: it is cut short or an older copy, or the log after it is \
                     missing",
                    synced - reached
                ),
            ),
        };
        Err(Damage::new(file.to_owned(), problem))
    }
}
