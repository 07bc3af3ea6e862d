//! The blocking work behind the machines' tasks. Each worker is handed only what it uses.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use actix::Recipient;
use prometheus::{Histogram, IntGauge};
use sheaf_consensus::{CHUNK_BYTES, Manifest};
use sheaf_guardian::GuardianLink;
use sheaf_ledger::Snapshots;
use sheaf_node_core::snapshot::{self, Body};
use sheaf_node_core::{
    CallFailure, CheckerInput, GuardianClient, PruneTask, Pruner, PrunerInput, ServerInput, SignerInput,
    SnapshotFetcher, SnapshotServer, Staging, TxChecker, Writer, WriterInput,
};
use sheaf_safety::Request;
use sheaf_storage::Store;
use sheaf_types::Epoch;

use crate::actor::Worker;
use crate::backlog::Backlog;
use crate::dispatcher::Mail;
use crate::parts::CheckTx;
use crate::profile::Announcer;
use crate::threads::StopSignal;

/// Stands in as the worker of a machine that has no tasks.
pub(crate) fn none<Input>(never: Infallible) -> anyhow::Result<Option<Input>> {
    match never {}
}

pub(crate) fn commit(
    store: Arc<Store>,
    backlog: Arc<Backlog>,
    sync_seconds: Histogram,
    backlog_bytes: IntGauge,
) -> Worker<Writer> {
    Box::new(move |writes| {
        sync_seconds.observe_closure_duration(|| store.commit(&writes))?;
        backlog_bytes.set(backlog.remove(&writes) as i64);
        Ok(Some(WriterInput::Committed))
    })
}

pub(crate) fn call_guardian(
    mut link: Option<Box<dyn GuardianLink>>,
    signing_seconds: Histogram,
    announcer: Announcer,
) -> Worker<GuardianClient<Store>> {
    Box::new(move |requests| {
        let link = link.as_mut().ok_or_else(|| anyhow::anyhow!("this node has no guardian to call"))?;
        let timer = signing_seconds.start_timer();
        let answers = link.call(&requests);
        match &requests[..] {
            [Request::ConsensusState | Request::Initialize { .. }] => {
                timer.stop_and_discard();
                announcer.renew(Some(link.as_ref()));
            }
            _ => timer.observe_duration(),
        }
        let answers =
            answers.map_err(|error| CallFailure { reason: error.to_string(), is_fatal: error.is_fatal() });
        Ok(Some(SignerInput::Answered(answers)))
    })
}

/// An application that has no check accepts everything.
pub(crate) fn check(check_tx: Option<CheckTx>) -> Worker<TxChecker> {
    Box::new(move |task| {
        Ok(Some(CheckerInput::Checked(match &check_tx {
            Some(check_tx) => check_tx(&task.transactions, task.occasion),
            None => Some(vec![true; task.transactions.len()]),
        })))
    })
}

pub(crate) fn prune(store: Arc<Store>, stop: StopSignal) -> Worker<Pruner<Store>> {
    Box::new(move |task| {
        match task {
            PruneTask::Prune(oldest) => {
                return Ok(store.prune(oldest).map(|()| Some(PrunerInput::Pruned))?);
            }
            PruneTask::SweepIndex if store.indexes_transactions() => {
                store.sweep_index(|| !stop.is_given())?
            }
            PruneTask::SweepIndex => {}
        }
        Ok(None)
    })
}

pub(crate) fn stage(staging: Staging, app: Option<Arc<dyn Snapshots>>) -> Worker<SnapshotFetcher<Store>> {
    Box::new(move |task| staging.perform(task, app.as_deref()))
}

/// Makes each snapshot on a thread of its own, in `folder`, and sends it to the `server`.
pub(crate) fn make_snapshots(
    store: Arc<Store>,
    app: Option<Arc<dyn Snapshots>>,
    folder: PathBuf,
    server: Recipient<Mail<ServerInput>>,
    stop: StopSignal,
) -> Worker<SnapshotServer<Store>> {
    Box::new(move |epoch| {
        let Some(app) = app.clone() else { return Ok(Some(ServerInput::Made(Ok(None)))) };
        let (store, folder, server, stop) = (store.clone(), folder.clone(), server.clone(), stop.clone());
        tokio::task::spawn_blocking(move || {
            server.do_send(Mail(ServerInput::Made(make(epoch, &store, app.as_ref(), &folder, stop))));
        });
        Ok(None)
    })
}

fn make(
    epoch: Epoch,
    store: &Store,
    app: &dyn Snapshots,
    folder: &Path,
    stop: StopSignal,
) -> anyhow::Result<Option<(Manifest, Box<dyn Body>)>> {
    let mut out =
        BufWriter::with_capacity(CHUNK_BYTES, SnapshotFile { file: tempfile::tempfile_in(folder)?, stop });
    if !snapshot::export(store, app, epoch, &mut out)? {
        return Ok(None);
    }
    let body = out.into_inner().map_err(io::IntoInnerError::into_error)?;
    Ok(Some((snapshot::manifest(epoch, &body)?, Box::new(body))))
}

/// The file has no name, so a crash leaves none behind. Writing to it fails once the node is stopping.
struct SnapshotFile {
    file: File,
    stop: StopSignal,
}

impl Write for SnapshotFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.stop.is_given() {
            true => Err(io::Error::other("the node is stopping")),
            false => self.file.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Body for SnapshotFile {
    fn chunk(&self, index: u32) -> io::Result<Vec<u8>> {
        let (mut file, mut chunk) = (&self.file, Vec::with_capacity(CHUNK_BYTES));
        file.seek(SeekFrom::Start(snapshot::chunk_offset(index)))?;
        file.take(CHUNK_BYTES as u64).read_to_end(&mut chunk)?;
        Ok(chunk)
    }
}
