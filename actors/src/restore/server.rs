//! Serves epoch-ending checkpoints and snapshots to nodes that are far behind.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::{Actor, AsyncContext, Context, Handler, Message};
use sheaf_consensus::{CHUNK_BYTES, Manifest, Offer, RestoreMessage, ServingLimit, SnapshotCache};
use sheaf_ledger::Snapshots;
use sheaf_storage::snapshot;
use sheaf_types::{Epoch, Time};

use super::staging::offset;
use super::{RestoreFrame, Staging};
use crate::wiring::Shared;

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

struct Made(anyhow::Result<Option<(Manifest, File)>>);

impl Message for Made {
    type Result = ();
}

pub(crate) struct SnapshotServer {
    /// The files have no names, so a crash leaves none behind.
    shelf: SnapshotCache<File>,
    folder: PathBuf,
    app: Option<Arc<dyn Snapshots>>,
    limit: ServingLimit,
    /// Time zero of the shelf and the limit.
    started: Instant,
    shared: Arc<Shared>,
}

impl SnapshotServer {
    pub fn new(staging: &Staging, app: Option<Arc<dyn Snapshots>>, shared: Arc<Shared>) -> Self {
        let folder = staging.path().parent().unwrap_or(staging.path()).to_owned();
        let limit = ServingLimit::new(shared.traffic.serve_rate);
        Self { shelf: SnapshotCache::default(), folder, app, limit, started: Instant::now(), shared }
    }

    fn now(&self) -> Time {
        Time(self.started.elapsed())
    }

    fn serve(&mut self, frame: RestoreFrame, ctx: &mut Context<Self>) {
        let delay = self.limit.delay(&frame.from, self.now());
        if !delay.is_zero() {
            self.shared.metrics.throttled.inc();
            ctx.run_later(delay, move |actor, ctx| actor.serve(frame, ctx));
            return;
        }
        let answer = match RestoreMessage::decode(&frame.bytes) {
            Some(RestoreMessage::GetEnds(from)) => self.ends(from),
            Some(RestoreMessage::GetManifest(epoch)) => Ok(self.offer(epoch)),
            Some(RestoreMessage::GetChunk { epoch, index }) => self.chunk(epoch, index),
            _ => return self.shared.metrics.count_drop("malformed"),
        };
        if let Some(answer) = self.shared.or_halt(answer) {
            let size = self.shared.send_restore(frame.from, &answer);
            self.limit.charge(frame.from, size, self.now());
        }
    }

    fn ends(&self, from: Epoch) -> anyhow::Result<RestoreMessage> {
        let store = self.shared.store.as_ref();
        Ok(RestoreMessage::ends(from, store.first_epoch(), store)?)
    }

    fn offer(&mut self, epoch: Epoch) -> RestoreMessage {
        let Some(app) = self.app.clone() else { return RestoreMessage::Manifest(Offer::Absent(epoch)) };
        let current = self.shared.head.borrow().committee.epoch();
        let (offer, is_to_be_made) = self.shelf.offer(epoch, current, self.now());
        if is_to_be_made {
            let (shared, folder) = (self.shared.clone(), self.folder.clone());
            tokio::task::spawn_blocking(move || {
                shared.snapshot_server.do_send(Made(make(epoch, app.as_ref(), &folder, &shared)));
            });
        }
        RestoreMessage::Manifest(offer)
    }

    /// A peer that asks for a snapshot that has been dropped is told how it stands now.
    fn chunk(&mut self, epoch: Epoch, index: u32) -> anyhow::Result<RestoreMessage> {
        Ok(match self.shelf.body(epoch, index, self.now()) {
            Some(body) => RestoreMessage::Chunk { index, bytes: read_chunk(body, index)?.into() },
            None => self.offer(epoch),
        })
    }
}

fn make(
    epoch: Epoch,
    app: &dyn Snapshots,
    folder: &Path,
    shared: &Shared,
) -> anyhow::Result<Option<(Manifest, File)>> {
    let body = tempfile::tempfile_in(folder)?;
    let mut out = BufWriter::with_capacity(CHUNK_BYTES, WhileRunning(&body, shared));
    if !snapshot::export(&shared.store, app, epoch, &mut out)? {
        return Ok(None);
    }
    out.flush()?;
    drop(out);
    let count = body.metadata()?.len().div_ceil(CHUNK_BYTES as u64) as u32;
    let chunks = (0..count).map(|index| read_chunk(&body, index).map(|chunk| Manifest::hash_chunk(&chunk)));
    Ok(Some((Manifest { epoch, chunks: chunks.collect::<io::Result<_>>()? }, body)))
}

fn read_chunk(mut body: &File, index: u32) -> io::Result<Vec<u8>> {
    let mut chunk = Vec::with_capacity(CHUNK_BYTES);
    body.seek(SeekFrom::Start(offset(index)))?;
    body.take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
    Ok(chunk)
}

/// Cuts an export short when the node stops.
struct WhileRunning<'a>(&'a File, &'a Shared);

impl Write for WhileRunning<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.1.snapshot_server.connected() {
            true => self.0.write(bytes),
            false => Err(io::Error::other("the node is stopping")),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Actor for SnapshotServer {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.run_interval(SWEEP_INTERVAL, |actor, _| actor.shelf.sweep(actor.now()));
    }
}

impl Handler<RestoreFrame> for SnapshotServer {
    type Result = ();

    fn handle(&mut self, frame: RestoreFrame, ctx: &mut Context<Self>) {
        self.serve(frame, ctx);
    }
}

impl Handler<Made> for SnapshotServer {
    type Result = ();

    fn handle(&mut self, Made(made): Made, _: &mut Context<Self>) {
        match made {
            Ok(made) => self.shelf.on_made(made, self.now()),
            Err(error) => {
                tracing::warn!("cannot make a snapshot for a peer: {error:#}");
                self.shelf.on_failed(self.now());
            }
        }
    }
}
