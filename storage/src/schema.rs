//! Tables and keys. Values are BCS; numbers in keys are big-endian, so that keys sort by them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_consensus::ViewProgress;
use sheaf_types::{BlockRef, Certificate, Epoch, Evidence, Slot, Subtree};

pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const VERSION_KEY: &[u8] = b"version";
pub(crate) const GENESIS_KEY: &[u8] = b"genesis";
pub(crate) const CHECKPOINT_KEY: &[u8] = b"checkpoint";
pub(crate) const HORIZON_KEY: &[u8] = b"horizon";
pub(crate) const INDEX_KEY: &[u8] = b"index";
pub(crate) const ORIGIN_KEY: &[u8] = b"origin";
pub(crate) const PENDING_REWRITE_KEY: &[u8] = b"overhaul";
/// Above every key that begins with a number.
pub(crate) const LAST_KEY: &[u8] = &[u8::MAX; 8];
/// This sorts the index's runs after the rows that earlier versions keyed by id.
pub(crate) const RUN_KEY_PREFIX: [u8; 8] = [u8::MAX; 8];
/// How much of a header's key names its epoch and lane.
pub(crate) const LANE_PREFIX: usize = 10;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Table {
    /// The format version, the genesis hash, the horizon, the index's runs and the latest certified checkpoint.
    Meta,
    /// Epoch, slot, lane, id → `BlockRow`. A node may have proposed past an epoch's end, so slots do not tell it.
    Blocks,
    /// Epoch, lane, slot, id → `BlockHeader`.
    Headers,
    /// Epoch, slot → [`SlotState`].
    Consensus,
    /// Slot → `SlotRecord`.
    Slots,
    /// First log index → `Segment`.
    Log,
    /// Run, bucket → fingerprints of ids, with their places. Earlier versions wrote id → slot and log index.
    TxIndex,
    /// End index, level → the hash of a subtree of the accumulator.
    Tree,
    /// Epoch → the certified checkpoint that ended it.
    Epochs,
    /// Epoch → the `Carry` that it starts from.
    Carries,
    /// Slot, validator, kind → `Accusation`.
    Evidence,
    /// Key → the epoch that last set it, and the built-in application's value.
    App,
    /// Epoch, key → the row of [`Table::App`] that the epoch replaced.
    Undo,
    /// Slot → what an ABCI application answered for it, in protobuf. The rows of each [`Annex`] follow those.
    Outcomes,
    /// Log index → that application's result, in protobuf, or on a chain with heights of its own the entry's `Fate`.
    Results,
}

/// A kind of row that the first release does not know. That release would refuse a further table, but it never looks
/// past [`LAST_KEY`] in [`Table::Outcomes`].
#[derive(Clone, Copy)]
pub(crate) enum Annex {
    /// Slot → `ChainRow`.
    Chain = 1,
    /// Height → a block, and what the application answered for it.
    Height = 2,
    /// Bucket, term, height → positions.
    Postings = 3,
    /// Height, position → a transaction and its result.
    Transaction = 4,
    /// 0 → the newest consensus parameters, where each slot is a height.
    Params = 5,
}

impl Annex {
    /// This is above every key of every kind.
    pub const END: &[u8] = &[u8::MAX; 9];

    pub fn key(self, number: u64) -> Vec<u8> {
        [LAST_KEY, &[self as u8], &number.to_be_bytes()].concat()
    }

    pub fn number_in(self, key: &[u8]) -> Option<u64> {
        let number = key.strip_prefix(LAST_KEY)?.strip_prefix(&[self as u8])?.first_chunk()?;
        Some(u64::from_be_bytes(*number))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum SlotState {
    Open(ViewProgress),
    Decided(Arc<Certificate>),
}

impl Table {
    /// The order is that of RocksDB's numbers for them, which its write-ahead log uses.
    pub const ALL: [Self; 15] = [
        Self::Meta,
        Self::Blocks,
        Self::Headers,
        Self::Consensus,
        Self::Slots,
        Self::Log,
        Self::TxIndex,
        Self::Tree,
        Self::Epochs,
        Self::Carries,
        Self::Evidence,
        Self::App,
        Self::Undo,
        Self::Outcomes,
        Self::Results,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Meta => "default",
            Self::Blocks => "blocks",
            Self::Headers => "headers",
            Self::Consensus => "consensus",
            Self::Slots => "slots",
            Self::Log => "log",
            Self::TxIndex => "tx_index",
            Self::Tree => "tree",
            Self::Epochs => "epochs",
            Self::Carries => "carries",
            Self::Evidence => "evidence",
            Self::App => "app",
            Self::Undo => "undo",
            Self::Outcomes => "outcomes",
            Self::Results => "results",
        }
    }
}

pub(crate) fn slot_key(epoch: Epoch, slot: Slot) -> Vec<u8> {
    [epoch.0.to_be_bytes(), slot.0.to_be_bytes()].concat()
}

/// New blocks sort last, so old files never overlap them.
pub(crate) fn block_key(epoch: Epoch, block: &BlockRef) -> Vec<u8> {
    [&slot_key(epoch, block.slot)[..], &block.lane.0.to_be_bytes(), &block.id.0].concat()
}

pub(crate) fn header_key(epoch: Epoch, block: &BlockRef) -> Vec<u8> {
    [&epoch.0.to_be_bytes()[..], &block.lane.0.to_be_bytes(), &block.slot.0.to_be_bytes(), &block.id.0]
        .concat()
}

pub(crate) fn subtree_key(subtree: Subtree) -> Vec<u8> {
    [&subtree.end().to_be_bytes()[..], &[subtree.level as u8]].concat()
}

pub(crate) fn evidence_key(evidence: &Evidence) -> Vec<u8> {
    [&evidence.slot().0.to_be_bytes()[..], &evidence.validator().0.to_be_bytes(), evidence.kind().as_bytes()]
        .concat()
}
