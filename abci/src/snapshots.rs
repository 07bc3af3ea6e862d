//! State sync. Sheaf restores at an epoch's opening, and an application takes snapshots at heights of its own.
//! So the state travels as its newest snapshot from before the opening, and the blocks from there to the opening.
//!
//! The stream is of framed messages: a `ResponseInfo` with the opening's height and hash, a `RequestOfferSnapshot`,
//! a `ResponseLoadSnapshotChunk` for each chunk and a `RequestFinalizeBlock` for each block.

use std::io::{self, Read, Write};
use std::sync::Arc;

use prost::Message;
use sheaf_ledger::{AppError, Snapshots};
use sheaf_storage::Store;
use sheaf_types::{AppHash, Epoch, Slot};

use crate::consensus::ConsensusConnection;
use crate::framing::{invalid, read};
use crate::outcomes::Outcome;
use crate::pending::Work;
use crate::proto::{
    RequestApplySnapshotChunk, RequestFinalizeBlock, RequestListSnapshots, RequestLoadSnapshotChunk,
    RequestOfferSnapshot, ResponseInfo, ResponseLoadSnapshotChunk, Snapshot,
    response_apply_snapshot_chunk::Result as Applied, response_offer_snapshot::Result as Offered,
};
use crate::validators::Directory;
use crate::{Gateway, Origin, blocks};

const TRIES_FOR_A_CHUNK: usize = 5;

pub struct AbciSnapshots {
    gateway: Arc<Gateway>,
    store: Arc<Store>,
    origin: Origin,
}

struct Header {
    opening: ResponseInfo,
    offer: RequestOfferSnapshot,
    snapshot: Snapshot,
}

impl AbciSnapshots {
    pub fn new(gateway: Arc<Gateway>, store: Arc<Store>, origin: Origin) -> Self {
        Self { gateway, store, origin }
    }
}

impl Snapshots for AbciSnapshots {
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError> {
        let (gateway, store) = (self.gateway.as_ref(), self.store.as_ref());
        let opening = store.expect_opening(Epoch(epoch))?.slot;
        let usable = (store.first_slot().0 - 1).max(1)..=opening.0;
        let listed = gateway.ask(&gateway.snapshot, |connection| connection.call(RequestListSnapshots {}))?;
        let listed = listed.snapshots.into_iter().filter(|snapshot| usable.contains(&snapshot.height));
        let Some(snapshot) = listed.max_by_key(|snapshot| (snapshot.height, snapshot.format)) else {
            return Ok(false);
        };
        let Snapshot { height, format, chunks, .. } = snapshot;
        let hash_at = |height| Outcome::expect(store, height).map(|outcome| outcome.app_hash);
        let (last_block_height, last_block_app_hash) = (opening.0 as i64, hash_at(opening.0)?);
        write(out, &ResponseInfo { last_block_height, last_block_app_hash, ..Default::default() })?;
        write(out, &RequestOfferSnapshot { snapshot: Some(snapshot), app_hash: hash_at(height)? })?;
        for chunk in 0..chunks {
            let request = RequestLoadSnapshotChunk { height, format, chunk };
            let loaded = gateway.ask(&gateway.snapshot, |connection| connection.call(request))?;
            if loaded.chunk.is_empty() {
                return Err(format!("it has no chunk {chunk} of its snapshot at height {height}").into());
            }
            write(out, &loaded)?;
        }
        let mut directory = Directory::default();
        for slot in Slot(height).until(opening) {
            let block = store
                .read_slot(slot, |slot| blocks::finalize_block(store, &self.origin, &mut directory, slot));
            write(out, &block??)?;
        }
        Ok(true)
    }

    /// Only what the stream claims: the application alone can tell, and `import` holds it to that.
    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        let Header { opening, snapshot, .. } = Header::read(state)?;
        (0..snapshot.chunks).try_for_each(|_| read::<ResponseLoadSnapshotChunk>(state).map(drop))?;
        (snapshot.height..opening.last_block_height as u64)
            .try_for_each(|before| read_block(state, before + 1).map(drop))?;
        match state.read(&mut [0])? {
            0 => Ok(opening.last_block_app_hash.into()),
            _ => Err(invalid("it goes on past its last block")),
        }
    }

    fn import(&self, _: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError> {
        let header = Header::read(state)?;
        let (mut connection, standing) =
            self.gateway.insist("Info", || ConsensusConnection::open(&self.gateway, false))?;
        // An import that was cut short goes on from where the application is.
        let has_snapshot = standing.height >= header.snapshot.height;
        if !has_snapshot {
            offer(&mut connection, &header.offer)?;
        }
        for index in 0..header.snapshot.chunks {
            let chunk = read::<ResponseLoadSnapshotChunk>(state)?.chunk;
            if !has_snapshot {
                apply_chunk(
                    &mut connection,
                    RequestApplySnapshotChunk { index, chunk, sender: "sheaf".into() },
                )?;
            }
        }
        let restored = connection.info()?.1;
        for height in header.snapshot.height + 1..=slot {
            let block = read_block(state, height)?;
            if height > restored && restored >= header.snapshot.height {
                connection.finalize_block(block)?;
                connection.commit()?;
            }
        }
        let ((info, height), app_hash) = (connection.info()?, header.opening.last_block_app_hash);
        // An application that gives its hash in Info alone has none certified.
        if height != slot || !app_hash.is_empty() && info.last_block_app_hash != app_hash {
            let [found, certified] = [info.last_block_app_hash, app_hash].map(|hash| AppHash(hash.into()));
            return Err(format!(
                "the snapshot took it to height {height} and the hash \"{found}\", not {slot} and the certified \
                 \"{certified}\"; reset its state, and remove db/ and restore/"
            )
            .into());
        }
        Ok(Outcome { app_hash, ..Outcome::default() }.keep(&self.store, slot, 0, &[])?)
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Err("ABCI has no call for going back".into())
    }
}

impl Header {
    fn read(state: &mut dyn Read) -> io::Result<Self> {
        let (opening, offer): (ResponseInfo, RequestOfferSnapshot) = (read(state)?, read(state)?);
        let heights = 1..=u64::try_from(opening.last_block_height).unwrap_or(0);
        match offer.snapshot.clone().filter(|snapshot| heights.contains(&snapshot.height)) {
            Some(snapshot) => Ok(Self { opening, offer, snapshot }),
            None => Err(invalid("it has no snapshot of an ABCI application")),
        }
    }
}

fn offer(connection: &mut ConsensusConnection, offer: &RequestOfferSnapshot) -> Result<(), AppError> {
    match connection.begin(Work::Snapshot, offer.clone())?.result() {
        Offered::Accept => Ok(()),
        other => Err(format!("OfferSnapshot gave {}; its state must be empty", other.as_str_name()).into()),
    }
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

fn read_block(state: &mut dyn Read, height: u64) -> io::Result<RequestFinalizeBlock> {
    let block: RequestFinalizeBlock = read(state)?;
    (block.height as u64 == height)
        .then_some(block)
        .ok_or_else(|| invalid(format!("it lacks block {height}")))
}

fn write(out: &mut dyn Write, message: &impl Message) -> io::Result<()> {
    out.write_all(&message.encode_length_delimited_to_vec())
}
