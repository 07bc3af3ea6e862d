//! Moves an application's own snapshot through a stream: a `RequestOfferSnapshot`, and then a
//! `ResponseLoadSnapshotChunk` for each chunk.

use std::io::{self, Read, Write};
use std::ops::RangeInclusive;
use std::sync::Arc;

use bytes::Bytes;
use sheaf_ledger::AppError;

use crate::Gateway;
use crate::consensus::ConsensusConnection;
use crate::framing::{read, write};
use crate::pending::Work;
use crate::proto::{
    RequestApplySnapshotChunk, RequestListSnapshots, RequestLoadSnapshotChunk, RequestOfferSnapshot,
    ResponseLoadSnapshotChunk, Snapshot, response_apply_snapshot_chunk::Result as Applied,
    response_offer_snapshot::Result as Offered,
};

const TRIES_FOR_A_CHUNK: usize = 5;

/// Returns the application's newest snapshot at one of `heights`.
pub(crate) fn newest(gateway: &Gateway, heights: RangeInclusive<u64>) -> Result<Option<Snapshot>, AppError> {
    let listed = gateway.ask(&gateway.snapshot, |connection| connection.call(RequestListSnapshots {}))?;
    let usable = listed.snapshots.into_iter().filter(|snapshot| heights.contains(&snapshot.height));
    Ok(usable.max_by_key(|snapshot| (snapshot.height, snapshot.format)))
}

pub(crate) fn send(
    gateway: &Gateway,
    snapshot: Snapshot,
    app_hash: Bytes,
    out: &mut dyn Write,
) -> Result<(), AppError> {
    let Snapshot { height, format, chunks, .. } = snapshot;
    write(out, &RequestOfferSnapshot { snapshot: Some(snapshot), app_hash })?;
    for chunk in 0..chunks {
        let request = RequestLoadSnapshotChunk { height, format, chunk };
        let loaded = gateway.ask(&gateway.snapshot, |connection| connection.call(request))?;
        if loaded.chunk.is_empty() {
            return Err(format!("it has no chunk {chunk} of its snapshot at height {height}").into());
        }
        write(out, &loaded)?;
    }
    Ok(())
}

pub(crate) fn skip_chunks(snapshot: &Snapshot, state: &mut dyn Read) -> io::Result<()> {
    (0..snapshot.chunks).try_for_each(|_| read::<ResponseLoadSnapshotChunk>(state).map(drop))
}

/// Gives the application the chunks that come next in `state`, and returns the height at which it then is.
pub(crate) fn restore(
    gateway: &Arc<Gateway>,
    offer: &RequestOfferSnapshot,
    snapshot: &Snapshot,
    state: &mut dyn Read,
) -> Result<(ConsensusConnection, u64), AppError> {
    let (mut connection, standing) = gateway.insist("Info", || ConsensusConnection::open(gateway, false))?;
    // An import that was cut short goes on from where the application is.
    if standing.height >= snapshot.height {
        skip_chunks(snapshot, state)?;
        return Ok((connection, standing.height));
    }
    match connection.begin(Work::Snapshot, offer.clone())?.result() {
        Offered::Accept => {}
        other => {
            return Err(format!("OfferSnapshot gave {}; its state must be empty", other.as_str_name()).into());
        }
    }
    for index in 0..snapshot.chunks {
        let chunk = read::<ResponseLoadSnapshotChunk>(state)?.chunk;
        apply_chunk(&mut connection, RequestApplySnapshotChunk { index, chunk, sender: "sheaf".into() })?;
    }
    let height = connection.info()?.1;
    Ok((connection, height))
}

fn apply_chunk(
    connection: &mut ConsensusConnection,
    request: RequestApplySnapshotChunk,
) -> Result<(), AppError> {
    let mut result = Applied::Retry;
    for _ in 0..TRIES_FOR_A_CHUNK {
        if result == Applied::Retry {
            result = connection.call(request.clone())?.result();
        }
    }
    match result {
        Applied::Accept => Ok(()),
        other => {
            Err(format!("ApplySnapshotChunk gave {} for chunk {}", other.as_str_name(), request.index).into())
        }
    }
}
