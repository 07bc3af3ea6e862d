//! The folder in which a snapshot gathers, so that its download outlives a restart.
//!
//! `ends` has the verified epoch-ending checkpoints, each after its length; `manifest` the chunks' hashes; and
//! `body` the chunks, each in its place. `verified` appears once all of it is checked and durable.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use sheaf_consensus::{CHUNK_BYTES, Manifest};
use sheaf_ledger::Snapshots;
use sheaf_storage::{PendingRewrite, Store, snapshot};
use sheaf_types::{CertifiedCheckpoint, Epoch, decode, encode};

/// A folder of another version is fetched afresh.
const VERSION: u32 = 1;

#[derive(Clone)]
pub struct Staging(PathBuf);

impl Staging {
    pub fn new(folder: PathBuf) -> Self {
        Self(folder)
    }

    pub fn is_waiting(&self) -> bool {
        self.0.join("verified").exists()
    }

    /// Replaces the database's history with a verified snapshot, if one is waiting. The node must be stopped.
    /// Returns the epoch that it opens.
    pub fn import(&self, store: &Store, app: &dyn Snapshots) -> anyhow::Result<Option<Epoch>> {
        if !self.is_waiting() {
            return Ok(None);
        }
        let (epoch, current) = (self.epoch().unwrap_or_default(), store.current_opening()?.state.epoch);
        // If db/ has been removed since, these checkpoints no longer follow it.
        let first = self.ends_before(epoch).ok().and_then(|mut ends| ends.next()?.ok());
        let is_wanted = first.is_some_and(|first| first.checkpoint.epoch <= current)
            && (current < epoch || store.pending_rewrite()? == Some(PendingRewrite::Import));
        if is_wanted {
            let import = || {
                anyhow::Ok(snapshot::import(
                    store,
                    app,
                    &mut self.ends_before(epoch)?,
                    &mut self.read_body()?,
                )?)
            };
            import().with_context(|| format!("cannot restore the snapshot in {}", self.0.display()))?;
        }
        self.clear().with_context(|| format!("cannot remove {}", self.0.display()))?;
        Ok(is_wanted.then_some(epoch))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }

    /// The epoch of the snapshot that is here, whole or not.
    pub(super) fn epoch(&self) -> Option<Epoch> {
        let (version, manifest): (u32, Manifest) = decode(&fs::read(self.0.join("manifest")).ok()?).ok()?;
        (version == VERSION).then_some(manifest.epoch)
    }

    pub(super) fn clear(&self) -> io::Result<()> {
        // The mark goes first, so that it never vouches for a part.
        let removed = [fs::remove_file(self.0.join("verified")), fs::remove_dir_all(&self.0)];
        removed.into_iter().try_for_each(|outcome| match outcome {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome,
        })
    }

    pub(super) fn keep_ends(&self, ends: &[Arc<CertifiedCheckpoint>], is_first: bool) -> io::Result<()> {
        fs::create_dir_all(&self.0)?;
        let mut file = File::options().create(true).append(true).open(self.0.join("ends"))?;
        if is_first {
            file.set_len(0)?;
        }
        ends.iter().try_for_each(|end| snapshot::write_record(&mut file, end))
    }

    /// Returns the chunks that an earlier try has left.
    pub(super) fn begin(&self, manifest: &Manifest) -> io::Result<Vec<u32>> {
        fs::write(self.0.join("manifest"), encode(&(VERSION, manifest)))?;
        let (body, mut found, mut chunk) = (self.body()?, Vec::new(), Vec::new());
        for index in 0..manifest.chunks.len() as u32 {
            chunk.clear();
            if (&body).take(CHUNK_BYTES as u64).read_to_end(&mut chunk)? == 0 {
                break;
            }
            found.extend(manifest.admits(index, &chunk).then_some(index));
        }
        // What lies past the last good chunk may be the tail of a longer snapshot.
        let kept = found.last().map_or(0, |last| offset(last + 1));
        body.set_len(kept.min(body.metadata()?.len()))?;
        Ok(found)
    }

    pub(super) fn keep_chunk(&self, index: u32, chunk: &[u8]) -> io::Result<()> {
        self.body()?.write_all_at(chunk, offset(index))
    }

    /// Checks the body against its checkpoint. A sound one is made durable, and marked for [`Staging::import`].
    pub(super) fn verify(&self, epoch: Epoch, app: &dyn Snapshots) -> anyhow::Result<bool> {
        let end = self.ends_before(epoch)?.last().context("its checkpoint is missing")??;
        match snapshot::verify(&end.checkpoint, app, &mut self.read_body()?) {
            Err(error) if error.is_invalid() => {
                tracing::warn!(
                    epoch = epoch.0,
                    "peers sent a false snapshot, and others will be tried: {error}"
                );
                return Ok(false);
            }
            outcome => outcome?,
        }
        let sync = |name| File::open(self.0.join(name))?.sync_all();
        ["ends", "manifest", "body", ".", ".."].into_iter().try_for_each(sync)?;
        File::create(self.0.join("verified"))?;
        Ok(sync(".").map(|()| true)?)
    }

    fn body(&self) -> io::Result<File> {
        File::options().create(true).truncate(false).read(true).write(true).open(self.0.join("body"))
    }

    fn read_body(&self) -> io::Result<impl Read> {
        File::open(self.0.join("body")).map(BufReader::new)
    }

    fn ends_before(&self, epoch: Epoch) -> io::Result<impl Iterator<Item = io::Result<CertifiedCheckpoint>>> {
        let mut file = BufReader::new(File::open(self.0.join("ends"))?);
        let ends = std::iter::from_fn(move || read_end(&mut file).transpose());
        Ok(ends.take_while(move |end| end.as_ref().map_or(true, |end| end.checkpoint.epoch < epoch)))
    }
}

pub(super) fn offset(chunk: u32) -> u64 {
    u64::from(chunk) * CHUNK_BYTES as u64
}

fn read_end(file: &mut impl BufRead) -> io::Result<Option<CertifiedCheckpoint>> {
    if file.fill_buf()?.is_empty() {
        return Ok(None);
    }
    snapshot::read_record(file).map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn manifest(chunks: &[Vec<u8>]) -> Manifest {
        Manifest { epoch: Epoch(3), chunks: chunks.iter().map(|chunk| Manifest::hash_chunk(chunk)).collect() }
    }

    #[test]
    fn a_download_resumes_with_the_chunks_that_match_and_sheds_a_longer_one() {
        let folder = tempfile::tempdir().unwrap();
        let staging = Staging::new(folder.path().into());
        let long = [vec![1; CHUNK_BYTES], vec![2; CHUNK_BYTES], vec![3; CHUNK_BYTES], vec![4; 9]];
        assert!(staging.begin(&manifest(&long)).unwrap().is_empty());
        for index in [3, 0, 2] {
            staging.keep_chunk(index, &long[index as usize]).unwrap();
        }
        assert_eq!(
            (staging.epoch(), staging.begin(&manifest(&long)).unwrap()),
            (Some(Epoch(3)), vec![0, 2, 3])
        );

        let short = [long[0].clone(), vec![5; 7]];
        assert_eq!(staging.begin(&manifest(&short)).unwrap(), [0]);
        staging.keep_chunk(1, &short[1]).unwrap();
        assert!(fs::read(folder.path().join("body")).unwrap() == short.concat());
    }
}
