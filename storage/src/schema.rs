//! Tables, keys and tuning. Values are BCS; numbers in keys are big-endian, so that keys sort by them.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rocksdb::compaction_filter::Decision;
use rocksdb::{BlockBasedOptions, Cache, ColumnFamilyDescriptor, DBCompressionType, LogLevel, Options};
use serde::{Deserialize, Serialize};
use sheaf_consensus::ViewProgress;
use sheaf_types::{BlockRef, Certificate, Epoch, Evidence, Slot, Subtree, decode};

pub(crate) const FORMAT_VERSION: u32 = 1;
pub(crate) const VERSION_KEY: &[u8] = b"version";
pub(crate) const GENESIS_KEY: &[u8] = b"genesis";
pub(crate) const CHECKPOINT_KEY: &[u8] = b"checkpoint";
pub(crate) const HORIZON_KEY: &[u8] = b"horizon";
pub(crate) const ORIGIN_KEY: &[u8] = b"origin";
pub(crate) const PENDING_REWRITE_KEY: &[u8] = b"overhaul";
/// Above every key that begins with a number.
pub(crate) const LAST_KEY: &[u8] = &[u8::MAX; 8];
/// How much of a header's key names its epoch and lane.
pub(crate) const LANE_PREFIX: usize = 10;

const MIB: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Table {
    /// The format version, the genesis hash, the horizon and the latest certified checkpoint.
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
    /// Transaction id, log index → slot and log index.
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
    /// Slot → what an ABCI application answered for it, in protobuf.
    Outcomes,
    /// Log index → that application's result, in protobuf.
    Results,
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

    fn options(self, cache: &Cache, first_index: &Arc<AtomicU64>) -> Options {
        let (mut options, mut table) = (Options::default(), BlockBasedOptions::default());
        table.set_block_cache(cache);
        table.set_cache_index_and_filter_blocks(true);
        options.set_compression_type(DBCompressionType::None);
        options.set_write_buffer_size(16 * MIB);
        options.set_max_write_buffer_number(4);
        // Most tables are nearly empty, and each would hold a huge page for its first block.
        options.set_arena_block_size(128 << 10);
        match self {
            // Large values go to blob files, which compaction never rewrites.
            Self::Blocks | Self::Log => {
                options.set_enable_blob_files(true);
                options.set_min_blob_size(2048);
            }
            Self::TxIndex => {
                // Its keys are hashes, so no range of them is old. Deleting each would double the writes.
                let first_index = first_index.clone();
                options.set_compaction_filter("pruned", move |_, _: &[u8], value: &[u8]| {
                    match decode::<(Slot, u64)>(value) {
                        Ok((_, index)) if index < first_index.load(Ordering::Relaxed) => Decision::Remove,
                        _ => Decision::Keep,
                    }
                });
            }
            Self::App => table.set_bloom_filter(10.0, false),
            _ => {}
        }
        options.set_block_based_table_factory(&table);
        options
    }
}

/// Compaction drops the transactions before `first_index` from the index.
pub(crate) fn tables(first_index: &Arc<AtomicU64>) -> Vec<ColumnFamilyDescriptor> {
    let cache = Cache::new_lru_cache(32 * MIB);
    Table::ALL
        .map(|table| ColumnFamilyDescriptor::new(table.name(), table.options(&cache, first_index)))
        .into()
}

pub(crate) fn database_options(is_direct: bool) -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    // Bounds the replay after a kill.
    options.set_max_total_wal_size(128 * MIB as u64);
    options.set_use_direct_io_for_flush_and_compaction(is_direct);
    options.set_max_open_files(256);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(4);
    options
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
