//! A chain of four validators, which a test feeds one slot at a time.

use std::cell::Cell;
use std::convert::Infallible;
use std::time::Duration;

use bytes::Bytes;
use sheaf_comet::*;
use sheaf_types::{Ed25519Key, Epoch, Slot, TxId};
use tendermint_proto::v0_38::abci::{ResponseInitChain, ValidatorUpdate};
use tendermint_proto::v0_38::types::ConsensusParams;

pub const NAMES: [&str; 4] = ["v0", "v1", "v2", "v3"];
pub const GENESIS_MS: u64 = 10_000;

pub fn key(number: usize) -> Ed25519Key {
    Ed25519Key::from_seed(&[number as u8; 32])
}

pub fn genesis(params: Params) -> CometGenesis {
    CometGenesis {
        chain_id: "test".into(),
        time: Duration::from_millis(GENESIS_MS),
        initial_height: 50,
        params,
        validators: (0..4).map(|number| (Member { key: key(number), power: 10 }, String::new())).collect(),
        app_hash: Bytes::new(),
        app_state: Bytes::new(),
    }
}

/// Makes a transaction in the Cosmos SDK's form, with `label` as its body.
pub fn spending(gas: u8, label: &str) -> Bytes {
    assert!(gas < 0x80 && label.len() < 0x80);
    [&[0x0a, label.len() as u8], label.as_bytes(), &[0x12, 4, 0x12, 2, 0x10, gas]].concat().into()
}

pub fn label(transaction: &Queued) -> String {
    String::from_utf8_lossy(&transaction.bytes[2..2 + usize::from(transaction.bytes[1])]).into()
}

pub struct Rig {
    pub chain: Chain,
    pub cadence: Cadence,
    pub epoch: u64,
    pub ends_epoch: bool,
    pub stakes: [u64; 4],
    /// These lanes deliver a block in each slot.
    pub delivering: [bool; 4],
    pub unseated: Vec<Ed25519Key>,
    /// The application gives these in its next answer.
    pub updates: Vec<ValidatorUpdate>,
    pub params: Option<ConsensusParams>,
    pub dropped: Vec<Queued>,
    pub accusations: Vec<u64>,
    pub judge: Judge,
    pub slot: u64,
    pub time_ms: u64,
    delivered: [u64; 4],
    log_size: u64,
}

/// Takes evidence for an even slot to be sound.
#[derive(Default)]
pub struct Judge {
    pub checks: Cell<usize>,
    pub epoch_ended: Option<Duration>,
}

impl Epochs for Judge {
    type Error = Infallible;

    fn suspect(&self, accusation: &Accusation) -> Result<Option<Suspect>, Infallible> {
        Ok(Some(Suspect {
            key: key(accusation.evidence.validator().as_usize()),
            epoch_ended: self.epoch_ended,
        }))
    }

    fn verify(&self, accusation: &Accusation) -> Result<bool, Infallible> {
        self.checks.set(self.checks.get() + 1);
        Ok(accusation.evidence.slot().0.is_multiple_of(2))
    }
}

impl Rig {
    pub fn new(params: Params) -> Self {
        Self {
            chain: Chain::found(&genesis(params), &ResponseInitChain::default()).unwrap(),
            cadence: Cadence::default(),
            epoch: 0,
            ends_epoch: false,
            stakes: [10; 4],
            delivering: [true; 4],
            unseated: Vec::new(),
            updates: Vec::new(),
            params: None,
            dropped: Vec::new(),
            accusations: Vec::new(),
            judge: Judge::default(),
            slot: 0,
            time_ms: GENESIS_MS - 1000,
            delivered: [0; 4],
            log_size: 0,
        }
    }

    /// Gathers a slot at `time_ms`, and answers the block if it cuts one.
    pub fn slot_at(&mut self, time_ms: u64, entries: Vec<(usize, Bytes)>) -> Option<(Block, Vec<Queued>)> {
        (self.slot, self.time_ms) = (self.slot + 1, time_ms);
        (0..4).for_each(|lane| self.delivered[lane] += u64::from(self.delivering[lane]));
        let lanes: Vec<_> = (0..4)
            .map(|n| Lane {
                name: NAMES[n],
                key: Some(key(n)),
                stake: self.stakes[n],
                blocks_delivered: self.delivered[n],
            })
            .collect();
        let facts = SlotFacts {
            slot: Slot(self.slot),
            epoch: Epoch(self.epoch),
            time_ms,
            ends_epoch: self.ends_epoch,
            cadence: self.cadence,
            lanes: &lanes,
            unseated: &self.unseated,
            first_ranked: Some(key(3)),
        };
        let first = self.log_size;
        self.log_size += entries.len() as u64;
        let queued =
            |((lane, bytes), index): ((_, Bytes), _)| (lane, Queued { index, id: TxId::of(&bytes), bytes });
        let Ok(cut) =
            self.chain.gather(&facts, entries.into_iter().zip(first..).map(queued).collect(), &self.judge);
        if std::mem::take(&mut self.ends_epoch) {
            (self.epoch, self.delivered) = (self.epoch + 1, [0; 4]);
        }
        self.dropped.extend(cut.dropped);
        self.accusations.extend(cut.accusations);
        let (block, transactions) = cut.block?;
        let (updates, params) = (std::mem::take(&mut self.updates), self.params.take());
        let app_hash = block.header.height.to_string().into();
        let answer =
            Answer { app_hash, results_hash: [1; 32], validator_updates: &updates, params: params.as_ref() };
        self.chain.conclude(answer).unwrap();
        Some((block, transactions))
    }

    /// Gathers a slot one interval after the last.
    pub fn height(&mut self, entries: Vec<(usize, Bytes)>) -> (Block, Vec<Queued>) {
        self.slot_at(self.time_ms + 1000, entries).unwrap()
    }

    pub fn labels(&mut self, entries: Vec<(usize, Bytes)>) -> String {
        self.height(entries).1.iter().map(label).collect::<Vec<_>>().join(" ")
    }
}
