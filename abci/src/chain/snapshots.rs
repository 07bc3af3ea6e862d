//! State sync for a chain with heights of its own.
//!
//! The stream is of framed messages: the chain's state at the epoch's opening, the application's newest snapshot from
//! before then with its chunks, and each block in between. The checkpoint certifies the state, which names the last
//! block, and each block names the one before.

use std::io::{self, Read, Write};
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_comet::{Block, Chain, Queued};
use sheaf_ledger::{AppError, Snapshots};
use sheaf_storage::Store;
use sheaf_types::{Epoch, Slot, TxId, decode, encode};

use super::records::{self, HeightRecord, load_transactions};
use crate::Gateway;
use crate::consensus::ConsensusConnection;
use crate::framing::{invalid, read, write};
use crate::outcomes::compare;
use crate::proto::{RequestOfferSnapshot, Snapshot};
use crate::transfer;

pub struct ChainSnapshots {
    gateway: Arc<Gateway>,
    store: Arc<Store>,
}

#[derive(Serialize, Deserialize)]
struct WholeBlock {
    slot: Slot,
    block: Block,
    /// Each has its log index.
    transactions: Vec<(u64, Bytes)>,
}

struct Preface {
    chain: Chain,
    offer: RequestOfferSnapshot,
    snapshot: Snapshot,
}

impl ChainSnapshots {
    pub fn new(gateway: Arc<Gateway>, store: Arc<Store>) -> Self {
        Self { gateway, store }
    }
}

impl Snapshots for ChainSnapshots {
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError> {
        let store = self.store.as_ref();
        let opening = store.expect_opening(Epoch(epoch))?.slot;
        let Some((row, kept)) = store.chain_after(opening)?.zip(store.heights()?) else { return Ok(false) };
        let usable = (kept.start() - 1).max(1)..=row.next_height - 1;
        let Some(snapshot) = transfer::newest(&self.gateway, usable)? else { return Ok(false) };
        let heights = snapshot.height + 1..row.next_height;
        let app_hash = match heights.is_empty() {
            true => records::read_chain(&row)?.app_hash().clone(),
            false => HeightRecord::expect(store, heights.start)?.block.header.app_hash,
        };
        write(out, &row.state)?;
        transfer::send(&self.gateway, snapshot, app_hash, out)?;
        for height in heights {
            let HeightRecord { slot, block, .. } = HeightRecord::expect(store, height)?;
            let transactions = load_transactions(store, &block)?;
            write(out, &encode(&WholeBlock { slot, block, transactions }))?;
        }
        Ok(true)
    }

    /// Only the application can check its chunks. It is told the hash that they must give, which this has checked.
    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        let Preface { chain, offer, snapshot } = Preface::read(state)?;
        transfer::skip_chunks(&snapshot, state)?;
        let (mut last_seal, mut first_hash) = (None, None);
        for height in snapshot.height + 1..chain.next_height() {
            let WholeBlock { slot, block, transactions } = WholeBlock::read(state, height)?;
            let seal = block.seal(slot, transactions.iter().map(|(index, _)| *index));
            if last_seal.replace(seal).is_some_and(|before| block.lineage != before) {
                return Err(invalid(format!("its block {height} does not follow the one before")));
            }
            first_hash.get_or_insert(block.header.app_hash);
        }
        if last_seal.is_some_and(|seal| chain.last_block().is_none_or(|(_, last)| seal != last)) {
            return Err(invalid("its last block is not the chain's"));
        }
        if *first_hash.as_ref().unwrap_or(chain.app_hash()) != offer.app_hash {
            return Err(invalid("the hash of its application's snapshot is not the chain's"));
        }
        match state.read(&mut [0])? {
            0 => Ok(chain.certified_hash()),
            _ => Err(invalid("it goes on past its last block")),
        }
    }

    fn import(&self, _: u64, slot: u64, state: &mut dyn Read) -> Result<(), AppError> {
        let Preface { chain, offer, snapshot } = Preface::read(state)?;
        let (mut connection, restored) = transfer::restore(&self.gateway, &offer, &snapshot, state)?;
        // An import that was cut short has lost the blocks that it stored, and goes on from where the application is.
        for height in snapshot.height + 1..chain.next_height() {
            let whole = WholeBlock::read(state, height)?;
            if height > restored && restored >= snapshot.height {
                whole.run(&mut connection, &self.store)?;
            }
        }
        let (info, height) = connection.info()?;
        if height + 1 != chain.next_height() {
            let expected = chain.next_height() - 1;
            return Err(format!(
                "the snapshot took it to height {height}, not {expected}; reset its state, and remove db/ and restore/"
            )
            .into());
        }
        if !chain.app_hash().is_empty() {
            compare(height, &info.last_block_app_hash, chain.app_hash())?;
        }
        Ok(records::keep_chain(&self.store, &chain, Slot(slot))?)
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Err("ABCI has no call for going back".into())
    }
}

impl Preface {
    fn read(state: &mut dyn Read) -> io::Result<Self> {
        let chain =
            Chain::from_bytes(&read::<Bytes>(state)?).ok_or_else(|| invalid("its chain is malformed"))?;
        let offer: RequestOfferSnapshot = read(state)?;
        match offer.snapshot.clone().filter(|snapshot| (1..chain.next_height()).contains(&snapshot.height)) {
            Some(snapshot) => Ok(Self { chain, offer, snapshot }),
            None => Err(invalid("it has no snapshot of an ABCI application")),
        }
    }
}

impl WholeBlock {
    fn read(state: &mut dyn Read, height: u64) -> io::Result<Self> {
        let is_sound =
            |whole: &Self| whole.block.header.height == height && whole.block.is_whole(&whole.payloads());
        let whole = decode(&read::<Bytes>(state)?).ok().filter(is_sound);
        whole.ok_or_else(|| invalid(format!("its block {height} is malformed")))
    }

    fn payloads(&self) -> Vec<Bytes> {
        self.transactions.iter().map(|(_, bytes)| bytes.clone()).collect()
    }

    fn run(self, connection: &mut ConsensusConnection, store: &Store) -> Result<(), AppError> {
        let answer = connection.finalize_block(self.block.finalize_request(self.payloads()))?;
        let (record, results) = HeightRecord::new(self.block, self.slot, answer)?;
        let queued = |(index, bytes): (u64, Bytes)| Queued { index, id: TxId::of(&bytes), bytes };
        record.keep(store, &Vec::from_iter(self.transactions.into_iter().map(queued)), results)?;
        Ok(connection.commit().map(drop)?)
    }
}
