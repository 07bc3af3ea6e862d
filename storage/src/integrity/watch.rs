//! A thread that looks after an open database's files, and makes its writes fail once one is damaged.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::{Damage, Scrub, files, wal};
use crate::schema::Table;
use crate::{Store, StoreError};

const INTERVAL: Duration = Duration::from_secs(1);
/// With very many files the interval grows, so that listing them takes no more than one part in this many.
const REST_PER_WORK: u32 = 50;
const LONGEST_INTERVAL: Duration = Duration::from_secs(10);
/// This is long enough to read a small database whole, so that its damage shows as the node starts.
const FIRST_SCRUB_SLICE: Duration = Duration::from_millis(250);
const SCRUB_SLICE: Duration = Duration::from_millis(5);
const PAUSE_BETWEEN_SCRUBS: Duration = Duration::from_secs(10);
const PAUSE_BETWEEN_LOG_READS: Duration = Duration::from_secs(10);

/// Dropping it ends the thread. Drop it once nothing writes to the store any more.
pub struct Watch {
    store: Arc<Store>,
    thread: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Watch {
    pub fn start(store: Arc<Store>) -> io::Result<Self> {
        let ((stop, stopped), watched) = (mpsc::channel(), store.clone());
        let thread = thread::Builder::new().name("db-watch".into()).spawn(move || {
            if let Some(damage) = find_damage(&watched, &stopped) {
                let damage = watched.condemned.get_or_init(|| damage);
                // A node that has no quorum may not write for a long time.
                tracing::error!("{damage}");
            }
        })?;
        Ok(Self { store, thread: Some((stop, thread)) })
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.thread.take() {
            drop(stop);
            let _ = thread.join();
        }
        if let Some(damage) = broken_log(&self.store) {
            self.store.condemned.get_or_init(|| damage);
        }
        save_lost_log(&self.store);
    }
}

/// Returns `None` when it is told to stop.
fn find_damage(store: &Store, stopped: &Receiver<()>) -> Option<Damage> {
    let (mut scrub, mut scrub_at, mut slice) = (Scrub::default(), Instant::now(), FIRST_SCRUB_SLICE);
    let mut read_logs_at = Instant::now();
    loop {
        if Instant::now() >= read_logs_at {
            if let Some(damage) = broken_log(store) {
                return Some(damage);
            }
            read_logs_at = Instant::now() + PAUSE_BETWEEN_LOG_READS;
        }
        let began = Instant::now();
        if let Some(damage) = changed_file(store).filter(|first| changed_file(store).as_ref() == Some(first))
        {
            return Some(damage.while_running());
        }
        let (rest, now) =
            ((began.elapsed() * REST_PER_WORK).clamp(INTERVAL, LONGEST_INTERVAL), Instant::now());
        if now >= scrub_at {
            match scrub.advance(store, || now.elapsed() < slice) {
                Ok(true) => (scrub, scrub_at) = (Scrub::default(), now + PAUSE_BETWEEN_SCRUBS),
                Err(StoreError::DamagedFile(damage)) => return Some(damage),
                // Any other failure, such as a lack of descriptors, may pass.
                Ok(false) | Err(_) => {}
            }
            slice = SCRUB_SLICE;
        }
        // This is read before the rest, so that the client whose read met the damage gets its answer first.
        let noticed = store.noticed.get().cloned();
        if stopped.recv_timeout(rest) != Err(RecvTimeoutError::Timeout) {
            return None;
        } else if noticed.is_some() {
            return noticed;
        }
    }
}

fn changed_file(store: &Store) -> Option<Damage> {
    let live = store.live.as_ref()?;
    let check = || {
        live.check_tables(&store.db)?;
        live.check_older_wals(&store.db)?;
        store.payloads.sizes().iter().try_for_each(|(path, size)| files::expect_size(path, *size))
    };
    if let Err(StoreError::DamagedFile(damage)) = check() { Some(damage) } else { None }
}

/// Nothing else reads a write-ahead log before the next start, when it is too late to save what it held.
fn broken_log(store: &Store) -> Option<Damage> {
    let oldest = files::oldest_needed_wal(&store.db).ok()?;
    files::numbered(store.db.path(), files::WAL).ok()?.split_off(&oldest).into_values().find_map(|path| {
        let offset = wal::inner_break(&path).ok()??;
        Some(Damage::new(path, format!("is broken at byte {offset}")).while_running())
    })
}

/// All that a write-ahead log held is in memory too, so writing that to tables makes the log needless.
fn save_lost_log(store: &Store) {
    let is_log = |damage: &&Damage| damage.file.extension().is_some_and(|extension| extension == files::WAL);
    let Some((damage, live)) = store.condemned.get().filter(is_log).zip(store.live.as_ref()) else { return };
    // In a directory that is no longer this database's, new tables would overwrite others.
    if live.check_tables(&store.db).is_ok() {
        match Table::ALL.into_iter().try_for_each(|table| store.db.flush_cf(store.table(table))) {
            Ok(()) => tracing::warn!("all that {} held has been saved from memory", damage.file.display()),
            Err(error) => tracing::warn!("cannot save what {} held: {error}", damage.file.display()),
        }
    }
}
