//! RocksDB's options. None of them changes what a database means, and earlier versions read what they write.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use rocksdb::compaction_filter::Decision;
use rocksdb::{
    BlockBasedIndexType, BlockBasedOptions, Cache, ColumnFamilyDescriptor, DBCompressionType, LogLevel,
    LruCacheOptions, Options,
};
use sheaf_types::{Slot, decode};

use crate::schema::Table;
use crate::{Store, StoreError};

const MIB: usize = 1 << 20;

/// The application waits while one of its tables has reached any of these.
const BACKLOG_LIMITS: [(&str, u64); 3] = [
    ("rocksdb.num-immutable-mem-table", 2),
    ("rocksdb.num-files-at-level0", 20),
    ("rocksdb.estimate-pending-compaction-bytes", 16 << 30),
];
const BACKLOG_POLL: Duration = Duration::from_millis(5);
/// A database that has failed never clears its backlog. The write then goes ahead, and reports the failure.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// Compaction drops the transactions before `first_index` from the index.
pub(crate) fn tables(first_index: &Arc<AtomicU64>) -> Vec<ColumnFamilyDescriptor> {
    let mut cache = LruCacheOptions::default();
    cache.set_capacity(32 * MIB);
    // A filter that is larger than a shard is read again for every look-up, and earlier versions wrote whole ones.
    cache.set_num_shard_bits(1);
    let cache = Cache::new_lru_cache_opts(&cache);
    Table::ALL
        .map(|table| ColumnFamilyDescriptor::new(table.name(), table_options(table, &cache, first_index)))
        .into()
}

pub(crate) fn database_options(is_direct: bool) -> Options {
    let mut options = Options::default();
    options.create_if_missing(true);
    options.create_missing_column_families(true);
    // Bounds the replay after a kill.
    options.set_max_total_wal_size(128 * MIB as u64);
    options.set_use_direct_io_for_flush_and_compaction(is_direct);
    // One flushes, and a compaction that pruning asks for leaves another for the rest.
    options.set_max_background_jobs(3);
    options.set_max_open_files(256);
    options.set_log_level(LogLevel::Warn);
    options.set_keep_log_file_num(4);
    options
}

fn table_options(table: Table, cache: &Cache, first_index: &Arc<AtomicU64>) -> Options {
    let (mut options, mut files) = (Options::default(), BlockBasedOptions::default());
    files.set_block_cache(cache);
    files.set_cache_index_and_filter_blocks(true);
    options.set_compression_type(DBCompressionType::None);
    options.set_write_buffer_size(16 * MIB);
    // Most tables are nearly empty, and each would hold a huge page for its first block.
    options.set_arena_block_size(128 << 10);
    never_stall_for_compaction(&mut options);
    match table {
        // Large values go to blob files, which compaction never rewrites.
        Table::Blocks | Table::Log => {
            options.set_enable_blob_files(true);
            options.set_min_blob_size(2048);
        }
        Table::TxIndex => {
            // Earlier versions keyed it by hash, so no range of their rows is old. No row of a run has their length.
            let first_index = first_index.clone();
            options.set_compaction_filter("pruned", move |_, _: &[u8], value: &[u8]| {
                match decode::<(Slot, u64)>(value) {
                    Ok((_, index)) if index < first_index.load(Ordering::Relaxed) => Decision::Remove,
                    _ => Decision::Keep,
                }
            });
        }
        Table::App => {
            for_random_reads(&mut options, &mut files);
            // Keys come in no order, so each is compacted many times. Its value then stays where it is.
            options.set_enable_blob_files(true);
            options.set_min_blob_size(256);
            options.set_enable_blob_gc(true);
            options.set_blob_gc_age_cutoff(0.1);
            options.set_blob_compaction_readahead_size(MIB as u64);
            options.set_write_buffer_size(32 * MIB);
        }
        Table::Undo => {
            options.set_enable_blob_files(true);
            options.set_min_blob_size(256);
        }
        _ => {}
    }
    options.set_block_based_table_factory(&files);
    options
}

/// RocksDB would slow every table's writes for one table's backlog, and so hold up consensus for the application's sake.
/// The application is the only writer that can outrun compaction, and [`Store::await_compaction`] holds it alone.
fn never_stall_for_compaction(options: &mut Options) {
    options.set_level_zero_slowdown_writes_trigger(1 << 20);
    options.set_level_zero_stop_writes_trigger(1 << 20);
    options.set_soft_pending_compaction_bytes_limit(0);
    options.set_hard_pending_compaction_bytes_limit(0);
    options.set_max_write_buffer_number(8);
}

/// With the filter and the index in small parts, a look-up reads as little in a large file as in a small one.
fn for_random_reads(options: &mut Options, files: &mut BlockBasedOptions) {
    files.set_bloom_filter(10.0, false);
    files.set_index_type(BlockBasedIndexType::TwoLevelIndexSearch);
    files.set_partition_filters(true);
    files.set_pin_top_level_index_and_filter(true);
    files.set_pin_l0_filter_and_index_blocks_in_cache(true);
    options.set_memtable_whole_key_filtering(true);
    options.set_memtable_prefix_bloom_ratio(0.02);
}

impl Store {
    /// Returns once RocksDB has room for more of the application's writes.
    pub(crate) fn await_compaction(&self) -> Result<(), StoreError> {
        let began = Instant::now();
        while self.has_backlog()? && began.elapsed() < LONGEST_WAIT {
            std::thread::sleep(BACKLOG_POLL);
        }
        Ok(())
    }

    fn has_backlog(&self) -> Result<bool, StoreError> {
        for table in [Table::App, Table::Undo] {
            for (property, limit) in BACKLOG_LIMITS {
                if self.db.property_int_value_cf(self.table(table), property)? >= Some(limit) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use parking_lot::Mutex;
    use rocksdb::DB;

    use super::*;

    /// RocksDB's own limits slow writes at 20 files and stop them at 36.
    #[test]
    fn writes_go_on_however_far_compaction_falls_behind() {
        let (dir, (release, released)) = (tempfile::tempdir().unwrap(), mpsc::channel::<()>());
        let mut options = table_options(Table::App, &Cache::new_lru_cache(MIB), &Arc::default());
        let released = Mutex::new(released);
        options.set_compaction_filter("stuck", move |_, _: &[u8], _: &[u8]| {
            let _ = released.lock().recv_timeout(Duration::from_secs(60));
            Decision::Keep
        });
        let db = DB::open_cf_with_opts(&database_options(false), dir.path(), [("app", options)]).unwrap();
        let table = db.cf_handle("app").unwrap();
        // A compaction that is stuck still lets a second merge a few of the new files.
        for _ in 0..60 {
            db.put_cf(table, "key", "value").unwrap();
            db.flush_cf(table).unwrap();
        }
        let files = db.property_int_value_cf(table, "rocksdb.num-files-at-level0").unwrap();
        drop(release);
        assert!(files > Some(40), "{files:?}");
    }
}
