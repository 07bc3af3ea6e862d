//! Opening the database, and reading single records.

use std::collections::VecDeque;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};
use rocksdb::{
    ColumnFamily, DB, DBPinnableSlice, Direction, ErrorKind, IteratorMode, WriteBatch, WriteOptions,
};
use serde::de::DeserializeOwned;
use sheaf_ledger::SlotRecord;
use sheaf_node_core::Database;
use sheaf_shred::ValidatedBlock;
use sheaf_types::{
    BlockHeader, BlockRef, Committee, Digest, Epoch, Genesis, Opening, Slot, ValidatorIndex, decode, encode,
};

use crate::cache::BlockCache;
use crate::horizon::Horizon;
use crate::integrity::{self, Damage, DirectoryLock, LiveFiles, blame};
use crate::payloads::{self, Payloads};
use crate::schema::{self, FORMAT_VERSION, GENESIS_KEY, HORIZON_KEY, Table, VERSION_KEY};
use crate::tx_index::TxIndex;
use crate::{Accusation, StoreError, tuning};

/// Shared between threads. Any may read; [`Store::commit`] should have one caller, so that writes keep their order.
pub struct Store {
    pub(crate) db: DB,
    pub(crate) payloads: Payloads,
    pub(crate) genesis: Genesis,
    pub(crate) indexes_transactions: bool,
    pub(crate) index: TxIndex,
    pub(crate) cache: Mutex<BlockCache>,
    /// Those last asked for, newest first.
    pub(crate) openings: Mutex<VecDeque<Arc<Opening>>>,
    pub(crate) horizon: Mutex<Horizon>,
    /// Held over several reads, so that the horizon cannot move between them.
    pub(crate) readers: RwLock<()>,
    /// The horizon's first index, for the index's compaction filter.
    pub(crate) indexed_from: Arc<AtomicU64>,
    /// A store that is only read has `None`.
    pub(crate) live: Option<LiveFiles>,
    /// Synced writes share it and an unsynced one holds it alone, so that after a sync RocksDB's latest sequence
    /// number is a durable one.
    writers: RwLock<()>,
    /// The first damage that a read has met. A [`crate::Watch`] condemns the store for it.
    pub(crate) noticed: OnceLock<Damage>,
    /// Once this is set no synced write succeeds, and so no client is told of another commit.
    pub(crate) condemned: OnceLock<Damage>,
    /// It is the last field, so that it outlasts `db`.
    _lock: DirectoryLock,
}

/// What a node keeps in its store besides the chain.
#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub indexes_transactions: bool,
    /// An application reads its values back, so they are left in the page cache. Nothing else is worth that copy.
    pub holds_app_state: bool,
}

/// What the two ways of opening differ in.
struct Opened {
    db: DB,
    payloads: Payloads,
    live: Option<LiveFiles>,
    lock: DirectoryLock,
    indexed_from: Arc<AtomicU64>,
}

impl Store {
    /// Opens or creates the database, and checks that it is this network's and has all that was synced. A damaged
    /// one is left as it was found.
    pub fn open(path: &Path, genesis: Genesis, indexes_transactions: bool) -> Result<Self, StoreError> {
        Self::open_for(Usage { indexes_transactions, holds_app_state: true }, path, genesis)
    }

    /// Does as [`Store::open`] does, tuned for one use.
    pub fn open_for(usage: Usage, path: &Path, genesis: Genesis) -> Result<Self, StoreError> {
        let Usage { indexes_transactions, holds_app_state } = usage;
        if !path.is_dir() {
            // Until its parent is synced, a loss of power could take the whole directory.
            let sync_parent = |()| std::fs::File::open(path.join(".."))?.sync_all();
            std::fs::create_dir_all(path).and_then(sync_parent).map_err(StoreError::writing_to(path))?;
        }
        let lock = DirectoryLock::take(path)?;
        integrity::empty_logs(&integrity::inspect(path)?)?;
        let (indexed_from, is_direct) = (Arc::default(), payloads::allows_direct_io(path));
        let db = DB::open_cf_descriptors(
            &tuning::database_options(is_direct && !holds_app_state),
            path,
            tuning::tables(&indexed_from),
        )
        .map_err(|cause| StoreError::opening(path, cause))?;
        let (payloads, live) = (Payloads::open(path, is_direct)?, LiveFiles::follow(&db, path)?);
        let parts = Opened { db, payloads, live: Some(live), lock, indexed_from };
        let store = Self::load(parts, genesis, indexes_transactions)?;
        // Pruning may have been cut short.
        store.payloads.remove_before(store.first_epoch())?;
        Ok(store)
    }

    /// Opens a database with the checks of [`Store::open`], and writes nothing at all to its directory.
    pub fn open_read_only(
        path: &Path,
        genesis: Genesis,
        indexes_transactions: bool,
    ) -> Result<Self, StoreError> {
        let lock = DirectoryLock::take(path)?;
        integrity::inspect(path)?;
        let (mut options, indexed_from) = (tuning::database_options(false), Arc::default());
        options.create_if_missing(false);
        let db = DB::open_cf_descriptors_read_only(&options, path, tuning::tables(&indexed_from), false)
            .map_err(|cause| StoreError::opening(path, cause))?;
        let parts = Opened { db, payloads: Payloads::for_reading(path), live: None, lock, indexed_from };
        Self::load(parts, genesis, indexes_transactions)
    }

    fn load(
        Opened { db, payloads, live, lock, indexed_from }: Opened,
        genesis: Genesis,
        indexes_transactions: bool,
    ) -> Result<Self, StoreError> {
        let store = Self {
            db,
            payloads,
            genesis,
            indexes_transactions,
            index: TxIndex::default(),
            cache: Mutex::default(),
            openings: Mutex::default(),
            horizon: Mutex::default(),
            readers: RwLock::default(),
            indexed_from,
            live,
            writers: RwLock::default(),
            noticed: OnceLock::new(),
            condemned: OnceLock::new(),
            _lock: lock,
        };
        store.check_identity()?;
        store.load_horizon()?;
        store.load_index().map(|()| store)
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
            None if self.live.is_none() => Err(StoreError::Damaged("it is empty".into())),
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

    pub fn evidence(&self) -> Result<Vec<Accusation>, StoreError> {
        self.scan(Table::Evidence, &[], Direction::Forward).collect()
    }

    pub(crate) fn table(&self, table: Table) -> &ColumnFamily {
        self.db.cf_handle(table.name()).expect("every table is created on opening")
    }

    pub(crate) fn get<T: DeserializeOwned>(&self, table: Table, key: &[u8]) -> Result<Option<T>, StoreError> {
        self.row(table, key)?.map(|bytes| parse(table, &bytes)).transpose()
    }

    pub(crate) fn row(&self, table: Table, key: &[u8]) -> Result<Option<DBPinnableSlice<'_>>, StoreError> {
        self.db.get_pinned_cf(self.table(table), key).map_err(|error| self.reading(error))
    }

    /// The values from `key` on, or back.
    pub(crate) fn scan<T: DeserializeOwned>(
        &self,
        table: Table,
        key: &[u8],
        direction: Direction,
    ) -> impl Iterator<Item = Result<T, StoreError>> + use<'_, T> {
        let rows = self.db.iterator_cf(self.table(table), IteratorMode::From(key, direction));
        rows.map(move |row| parse(table, &row.map_err(|error| self.reading(error))?.1))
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
        within.map(move |row| parse(table, &row.map_err(|error| self.reading(error))?.1))
    }

    /// Fails once damage has been found while the database was open.
    pub fn ensure_sound(&self) -> Result<(), StoreError> {
        self.condemned.get().map_or(Ok(()), |damage| Err(damage.clone().into()))
    }

    pub(crate) fn write_synced(&self, batch: WriteBatch) -> Result<(), StoreError> {
        self.ensure_sound()?;
        let (mut options, _shared) = (WriteOptions::default(), self.writers.read());
        options.set_sync(true);
        let written =
            self.db.write_opt(batch, &options).map_err(|cause| match blame(self.db.path(), &cause) {
                // A compaction has met the damage, and RocksDB refuses all writes since.
                Some(damage) if cause.kind() == ErrorKind::Corruption => damage.into(),
                _ => StoreError::writing(cause),
            });
        match (written, &self.live) {
            (Ok(()), Some(live)) => live.confirm(&self.db).map_err(|error| self.condemn_for(error)),
            (written, _) => written,
        }
    }

    /// The batch may be lost in a crash, unless a synced write follows it.
    pub(crate) fn write_unsynced(&self, batch: WriteBatch) -> Result<(), StoreError> {
        let _alone = self.writers.write();
        self.db.write(batch).map_err(StoreError::writing)
    }

    /// Refuses every later synced write, if `error` is that a file has changed under this store.
    pub(crate) fn condemn_for(&self, error: StoreError) -> StoreError {
        let StoreError::DamagedFile(damage) = error else { return error };
        self.condemned.get_or_init(|| damage.while_running()).clone().into()
    }

    /// Names the file behind a failed read.
    pub(crate) fn reading(&self, error: rocksdb::Error) -> StoreError {
        blame(self.db.path(), &error).map_or(StoreError::Read(error), |damage| self.notice(damage))
    }

    pub(crate) fn notice(&self, damage: Damage) -> StoreError {
        self.noticed.get_or_init(|| damage.clone());
        damage.into()
    }
}

pub(crate) fn parse<T: DeserializeOwned>(table: Table, bytes: &[u8]) -> Result<T, StoreError> {
    decode(bytes)
        .map_err(|error| StoreError::Damaged(format!("a record in `{}` has a {error}", table.name())))
}
