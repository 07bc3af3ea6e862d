//! The folder in which a snapshot gathers, so that its download outlives a restart.
//!
//! `ends` has the verified epoch-ending checkpoints, each after its length; `manifest` the chunks' hashes; and
//! `body` the chunks, each in its place. `verified` appears once all of it is checked and durable.

use std::fmt::Display;
use std::io::{self, BufRead, Read};
use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use sheaf_consensus::{CHUNK_BYTES, Manifest};
use sheaf_ledger::Snapshots;
use sheaf_types::{CertifiedCheckpoint, Committee, Epoch, Scheme, decode, encode};

use crate::snapshot::{self, chunk_offset};
use crate::{Database, FetcherInput, Restorable};

/// A folder of another version is fetched afresh.
const VERSION: u32 = 1;

const ENDS: &str = "ends";
const MANIFEST: &str = "manifest";
const BODY: &str = "body";
const VERIFIED: &str = "verified";

/// A folder of files, which displays as its path. Writing makes the folder and the file if need be, and what is
/// written may be lost in a crash until it is synced.
pub trait Folder: Display + Send + Sync {
    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead>>;

    /// Returns `None` if there is no such file.
    fn size(&self, name: &str) -> io::Result<Option<u64>>;

    fn write_at(&self, name: &str, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn set_size(&self, name: &str, size: u64) -> io::Result<()>;

    /// Makes a file durable, along with its name and the folder's.
    fn sync(&self, name: &str) -> io::Result<()>;

    /// Removes `first`, and then the rest. It is no error if there is nothing to remove.
    fn remove_all(&self, first: &str) -> io::Result<()>;
}

/// The fetcher's work on the folder. [`Staging::perform`] does it.
#[derive(Debug, PartialEq, Eq)]
pub enum StagingTask {
    /// Keep these verified checkpoints. They follow those kept before, or if `is_first` replace them.
    KeepEnds {
        ends: Vec<Arc<CertifiedCheckpoint>>,
        is_first: bool,
    },
    Begin(Arc<Manifest>),
    KeepChunk {
        index: u32,
        bytes: Bytes,
    },
    Verify(Epoch),
    Clear,
}

#[derive(Clone)]
pub struct Staging(pub Arc<dyn Folder>);

impl Staging {
    /// Says whether a verified snapshot waits to be imported.
    pub fn is_waiting(&self) -> bool {
        matches!(self.0.size(VERIFIED), Ok(Some(_)))
    }

    /// Returns the epoch of the snapshot that is here, whole or not.
    pub fn epoch(&self) -> Option<Epoch> {
        let mut bytes = Vec::new();
        self.0.open(MANIFEST).ok()?.read_to_end(&mut bytes).ok()?;
        let (version, manifest): (u32, Manifest) = decode(&bytes).ok()?;
        (version == VERSION).then_some(manifest.epoch)
    }

    /// Does one of the fetcher's tasks, and returns the answer if it has one.
    pub fn perform(
        &self,
        task: StagingTask,
        app: Option<&dyn Snapshots>,
    ) -> anyhow::Result<Option<FetcherInput>> {
        let perform = || -> anyhow::Result<Option<FetcherInput>> {
            match task {
                StagingTask::KeepEnds { ends, is_first } => self.keep_ends(&ends, is_first)?,
                StagingTask::Begin(manifest) => {
                    return Ok(Some(FetcherInput::Found { chunks: self.begin(&manifest)?, manifest }));
                }
                StagingTask::KeepChunk { index, bytes } => {
                    self.0.write_at(BODY, chunk_offset(index), &bytes)?
                }
                StagingTask::Verify(epoch) => {
                    let verdict = self.verify(epoch, app.context("the application takes no snapshots")?)?;
                    return Ok(Some(FetcherInput::Verified(epoch, verdict)));
                }
                StagingTask::Clear => self.clear()?,
            }
            Ok(None)
        };
        perform().with_context(|| format!("cannot keep a snapshot in {}", self.0))
    }

    /// Replaces the database's history with a verified snapshot, if one is waiting, and returns the epoch that it
    /// opens. No machine may be running. After a crash at any point, calling it again finishes the job.
    pub fn import(&self, database: &impl Restorable, app: &dyn Snapshots) -> anyhow::Result<Option<Epoch>> {
        if !self.is_waiting() {
            return Ok(None);
        }
        let (epoch, current) = (self.epoch().unwrap_or_default(), database.current_opening()?.state.epoch);
        // If the database has been removed since, these checkpoints no longer follow it.
        let first = self.ends_before(epoch).ok().and_then(|mut ends| ends.next()?.ok());
        let is_wanted = first.is_some_and(|first| first.checkpoint.epoch <= current)
            && (current < epoch || database.is_importing()?);
        if is_wanted {
            let import = || -> anyhow::Result<()> {
                Ok(snapshot::import(database, app, &mut self.ends_before(epoch)?, &mut self.0.open(BODY)?)?)
            };
            import().with_context(|| format!("cannot restore the snapshot in {}", self.0))?;
        }
        self.clear().with_context(|| format!("cannot remove {}", self.0))?;
        Ok(is_wanted.then_some(epoch))
    }

    /// Verifies a waiting snapshot again, as it may have lain on the disk for long and an import cannot be undone. A
    /// damaged one is removed, to be fetched afresh, and the fault is returned.
    pub fn discard_if_damaged(
        &self,
        database: &impl Database,
        app: &dyn Snapshots,
        scheme: &dyn Scheme,
    ) -> anyhow::Result<Option<anyhow::Error>> {
        let check = || -> anyhow::Result<()> {
            let epoch = self.epoch().with_context(|| format!("`{MANIFEST}` is unreadable"))?;
            let ends = || self.ends_before(epoch).with_context(|| format!("`{ENDS}` is unreadable"));
            let first = ends()?.next().with_context(|| format!("`{ENDS}` is empty"))??;
            let opening =
                database.opening(first.checkpoint.epoch)?.context("it does not follow the database")?;
            let (mut committee, mut last) = (Committee::new((*opening).clone(), scheme)?, first);
            for end in ends()? {
                last = end.with_context(|| format!("`{ENDS}` is unreadable"))?;
                committee = committee.next(&last, scheme).with_context(|| format!("`{ENDS}` is altered"))?;
            }
            anyhow::ensure!(
                committee.epoch() == epoch,
                "`{ENDS}` does not lead to the epoch in `{MANIFEST}`"
            );
            let mut body = self.0.open(BODY).with_context(|| format!("`{BODY}` is unreadable"))?;
            snapshot::verify(&last.checkpoint, app, &mut body).with_context(|| format!("`{BODY}` is altered"))
        };
        let fault = self.is_waiting().then(check).and_then(Result::err);
        if fault.is_some() {
            self.clear().with_context(|| format!("cannot remove {}", self.0))?;
        }
        Ok(fault)
    }

    /// The mark goes first, so that it never vouches for a part.
    fn clear(&self) -> io::Result<()> {
        self.0.remove_all(VERIFIED)
    }

    fn keep_ends(&self, ends: &[Arc<CertifiedCheckpoint>], is_first: bool) -> io::Result<()> {
        if is_first {
            self.0.set_size(ENDS, 0)?;
        }
        let mut records = Vec::new();
        ends.iter().try_for_each(|end| snapshot::write_record(&mut records, end))?;
        self.0.write_at(ENDS, self.0.size(ENDS)?.unwrap_or(0), &records)
    }

    /// Returns the chunks that an earlier try has left.
    fn begin(&self, manifest: &Manifest) -> io::Result<Vec<u32>> {
        self.0.set_size(MANIFEST, 0)?;
        self.0.write_at(MANIFEST, 0, &encode(&(VERSION, manifest)))?;
        let size = self.0.size(BODY)?.unwrap_or(0);
        self.0.set_size(BODY, size)?;
        let (mut body, mut found, mut chunk) = (self.0.open(BODY)?, Vec::new(), Vec::new());
        for index in 0..manifest.chunks.len() as u32 {
            chunk.clear();
            if (&mut body).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? == 0 {
                break;
            }
            found.extend(manifest.admits(index, &chunk).then_some(index));
        }
        // What lies past the last good chunk may be the tail of a longer snapshot.
        let kept = found.last().map_or(0, |last| chunk_offset(last + 1));
        self.0.set_size(BODY, kept.min(size))?;
        Ok(found)
    }

    /// Checks the body against its checkpoint. A sound one is made durable, and marked for [`Staging::import`].
    fn verify(&self, epoch: Epoch, app: &dyn Snapshots) -> anyhow::Result<Result<(), String>> {
        let end = self.ends_before(epoch)?.last().context("its checkpoint is missing")??;
        match snapshot::verify(&end.checkpoint, app, &mut self.0.open(BODY)?) {
            Err(error) if error.is_invalid() => return Ok(Err(error.to_string())),
            outcome => outcome?,
        }
        [ENDS, MANIFEST, BODY].into_iter().try_for_each(|name| self.0.sync(name))?;
        self.0.set_size(VERIFIED, 0)?;
        Ok(self.0.sync(VERIFIED).map(Ok)?)
    }

    fn ends_before(&self, epoch: Epoch) -> io::Result<impl Iterator<Item = io::Result<CertifiedCheckpoint>>> {
        let mut file = self.0.open(ENDS)?;
        let ends = std::iter::from_fn(move || read_end(&mut file).transpose());
        Ok(ends.take_while(move |end| end.as_ref().map_or(true, |end| end.checkpoint.epoch < epoch)))
    }
}

fn read_end(file: &mut impl BufRead) -> io::Result<Option<CertifiedCheckpoint>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    snapshot::read_record(file).map(Some)
}
