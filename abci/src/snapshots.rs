//! State sync. Sheaf restores at an epoch's opening, and an application takes snapshots at heights of its own.
//! So the state travels as its newest snapshot from before the opening, and the blocks from there to the opening.
//!
//! The stream is of framed messages: a `ResponseInfo` with the opening's height and hash, a `RequestOfferSnapshot`,
//! a `ResponseLoadSnapshotChunk` for each chunk and a `RequestFinalizeBlock` for each block.

use std::io::{self, Read, Write};
use std::sync::Arc;

use sheaf_ledger::{AppError, Snapshots};
use sheaf_storage::Store;
use sheaf_types::{AppHash, Epoch, Slot};

use crate::framing::{invalid, read, write};
use crate::outcomes::Outcome;
use crate::proto::{RequestFinalizeBlock, RequestOfferSnapshot, ResponseInfo, Snapshot};
use crate::validators::Directory;
use crate::{Gateway, Origin, blocks, transfer};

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
        let Some(snapshot) = transfer::newest(gateway, usable)? else { return Ok(false) };
        let height = snapshot.height;
        let hash_at = |height| Outcome::expect(store, height).map(|outcome| outcome.app_hash);
        let (last_block_height, last_block_app_hash) = (opening.0 as i64, hash_at(opening.0)?);
        write(out, &ResponseInfo { last_block_height, last_block_app_hash, ..Default::default() })?;
        transfer::send(gateway, snapshot, hash_at(height)?, out)?;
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
        transfer::skip_chunks(&snapshot, state)?;
        (snapshot.height..opening.last_block_height as u64)
            .try_for_each(|before| read_block(state, before + 1).map(drop))?;
        match state.read(&mut [0])? {
            0 => Ok(opening.last_block_app_hash.into()),
            _ => Err(invalid("it goes on past its last block")),
        }
    }

    fn import(&self, _: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError> {
        let header = Header::read(state)?;
        let (mut connection, restored) =
            transfer::restore(&self.gateway, &header.offer, &header.snapshot, state)?;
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

fn read_block(state: &mut dyn Read, height: u64) -> io::Result<RequestFinalizeBlock> {
    let block: RequestFinalizeBlock = read(state)?;
    (block.height as u64 == height)
        .then_some(block)
        .ok_or_else(|| invalid(format!("it lacks block {height}")))
}
