//! Opening the database, and reading single records.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};
use rocksdb::{ColumnFamily, DB, Direction, IteratorMode, WriteBatch, WriteOptions};
use serde::de::DeserializeOwned;
use sheaf_ledger::{Placement, SlotRecord};
use sheaf_node_core::Database;
use sheaf_shred::ValidatedBlock;
use sheaf_types::{
    BlockHeader, BlockRef, Committee, Digest, Epoch, Genesis, Opening, Slot, TxId, ValidatorIndex, decode,
    encode,
};

use crate::cache::BlockCache;
use crate::horizon::Horizon;
use crate::payloads::{self, Payloads};
use crate::schema::{self, FORMAT_VERSION, GENESIS_KEY, HORIZON_KEY, Table, VERSION_KEY};
use crate::{Accusation, StoreError};

/// Shared between threads. Any may read; [`Store::commit`] should have one caller, so that writes keep their order.
pub struct Store {
    pub(crate) db: DB,
    pub(crate) payloads: Payloads,
    pub(crate) genesis: Genesis,
    pub(crate) indexes_transactions: bool,
    pub(crate) cache: Mutex<BlockCache>,
    /// Those last asked for, newest first.
    pub(crate) openings: Mutex<VecDeque<Arc<Opening>>>,
    pub(crate) horizon: Mutex<Horizon>,
    /// Held over several reads, so that the horizon cannot move between them.
    pub(crate) readers: RwLock<()>,
    /// The horizon's first index, for the index's compaction filter.
    pub(crate) indexed_from: Arc<AtomicU64>,
}

impl Store {
    /// Opens or creates the database, and checks that it is this network's.
    pub fn open(path: &Path, genesis: Genesis, indexes_transactions: bool) -> Result<Self, StoreError> {
        let (indexed_from, is_direct) = (Arc::default(), payloads::allows_direct_io(path));
        let db = DB::open_cf_descriptors(
            &schema::database_options(is_direct),
            path,
            schema::tables(&indexed_from),
        )
        .map_err(|cause| {
            match cause.as_ref().contains("lock") && cause.as_ref().contains("LOCK") {
                true => StoreError::InUse(path.to_owned()),
                false => StoreError::Open { path: path.to_owned(), cause },
            }
        })?;
        let store = Self {
            db,
            payloads: Payloads::open(path.join("payloads"), is_direct).map_err(StoreError::writing)?,
            genesis,
            indexes_transactions,
            cache: Mutex::default(),
            openings: Mutex::default(),
            horizon: Mutex::default(),
            readers: RwLock::default(),
            indexed_from,
        };
        store.check_identity()?;
        store.load_horizon()?;
        // Pruning may have been cut short.
        store.payloads.remove_before(store.first_epoch()).map_err(StoreError::writing)?;
        Ok(store)
    }

    fn check_identity(&self) -> Result<(), StoreError> {
        let expected = self.genesis.hash();
        match self.get::<u32>(Table::Meta, VERSION_KEY)? {
            Some(FORMAT_VERSION) => match self.get::<Digest>(Table::Meta, GENESIS_KEY)? {
                Some(found) if found == expected => Ok(()),
                Some(found) => Err(StoreError::WrongChain { found, expected }),
                None => Err(StoreError::Damaged("it names no genesis".into())),
            },
            Some(found) => Err(StoreError::UnknownVersion { found, supported: FORMAT_VERSION }),
            None if self.last_slot()?.is_some() => {
                Err(StoreError::Damaged("it has no format version".into()))
            }
            None => {
                let mut batch = WriteBatch::default();
                batch.put(VERSION_KEY, encode(&FORMAT_VERSION));
                batch.put(GENESIS_KEY, encode(&expected));
                batch.put(HORIZON_KEY, encode(&Horizon::default()));
                self.write_synced(batch)
            }
        }
    }

    pub fn indexes_transactions(&self) -> bool {
        self.indexes_transactions
    }

    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    /// A block that is known to match its id.
    pub fn block(
        &self,
        committee: &Committee,
        block: &BlockRef,
    ) -> Result<Option<Arc<ValidatedBlock>>, StoreError> {
        if let Some(cached) = self.cache.lock().get(committee.epoch(), block) {
            return Ok(Some(cached));
        }
        let Some(stored) = self.read_block(committee.epoch(), block)? else {
            return Ok(None);
        };
        match stored.validate(committee) {
            Ok(validated) if validated.header().block == *block => Ok(Some(Arc::new(validated))),
            _ => Err(StoreError::Damaged(format!(
                "block {} of slot {} does not match its id",
                block.id, block.slot
            ))),
        }
    }

    /// A block that must be here.
    pub fn expect_block(
        &self,
        committee: &Committee,
        block: &BlockRef,
    ) -> Result<Arc<ValidatedBlock>, StoreError> {
        Database::expect_block(self, committee, block)
    }

    /// Whether any block of `lane` for `slot` has arrived.
    pub fn has_block(&self, epoch: Epoch, lane: ValidatorIndex, slot: Slot) -> Result<bool, StoreError> {
        let key = schema::header_key(epoch, &BlockRef { slot, lane, id: Digest([u8::MAX; 32]) });
        let nearest =
            self.scan_within::<BlockHeader>(Table::Headers, &key[..schema::LANE_PREFIX], &key).next();
        Ok(nearest.transpose()?.is_some_and(|header| header.block.slot == slot))
    }

    /// Frees the memory of a block that has been executed.
    pub fn evict(&self, block: &BlockRef) {
        self.cache.lock().retire(block);
    }

    pub fn slot(&self, slot: Slot) -> Result<Option<SlotRecord>, StoreError> {
        self.get(Table::Slots, &slot.0.to_be_bytes())
    }

    /// The last slot that was wholly delivered.
    pub fn last_slot(&self) -> Result<Option<SlotRecord>, StoreError> {
        self.scan(Table::Slots, &u64::MAX.to_be_bytes(), Direction::Reverse).next().transpose()
    }

    pub fn find_transaction(&self, id: &TxId) -> Result<Option<Placement>, StoreError> {
        let found = self.get(Table::TxIndex, &id.0)?.map(|(slot, index)| Placement { slot, index });
        Ok(found.filter(|placement| placement.index >= self.first_index()))
    }

    pub fn evidence(&self) -> Result<Vec<Accusation>, StoreError> {
        self.scan(Table::Evidence, &[], Direction::Forward).collect()
    }

    pub(crate) fn table(&self, table: Table) -> &ColumnFamily {
        self.db.cf_handle(table.name()).expect("every table is created on opening")
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, table: Table, key: &[u8]) -> Result<Option<T>, StoreError> {
        self.db.get_pinned_cf(self.table(table), key)?.map(|bytes| parse(table, &bytes)).transpose()
    }

    /// The values from `key` on, or back.
    pub(crate) fn scan<T: DeserializeOwned>(
        &self,
        table: Table,
        key: &[u8],
        direction: Direction,
    ) -> impl Iterator<Item = Result<T, StoreError>> + use<'_, T> {
        let rows = self.db.iterator_cf(self.table(table), IteratorMode::From(key, direction));
        rows.map(move |row| parse(table, &row?.1))
    }

    /// The values from `key` back, for as long as their keys begin with `prefix`.
    pub(crate) fn scan_within<'a, T: DeserializeOwned>(
        &'a self,
        table: Table,
        prefix: &'a [u8],
        key: &[u8],
    ) -> impl Iterator<Item = Result<T, StoreError>> + use<'a, T> {
        let rows = self.db.iterator_cf(self.table(table), IteratorMode::From(key, Direction::Reverse));
        let within =
            rows.take_while(move |row| row.as_ref().map_or(true, |(key, _)| key.starts_with(prefix)));
        within.map(move |row| parse(table, &row?.1))
    }

    pub(crate) fn write_synced(&self, batch: WriteBatch) -> Result<(), StoreError> {
        let mut options = WriteOptions::default();
        options.set_sync(true);
        self.db.write_opt(batch, &options).map_err(StoreError::writing)
    }
}

fn parse<T: DeserializeOwned>(table: Table, bytes: &[u8]) -> Result<T, StoreError> {
    decode(bytes)
        .map_err(|error| StoreError::Damaged(format!("a record in `{}` has a {error}", table.name())))
}
