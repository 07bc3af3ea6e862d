//! All that outlasts a node's process: its database, its application's state, a staged snapshot and its
//! guardian's record. It is public only so that the machines' own tests can use it.

mod application;
mod blocks;
mod folder;
mod reads;
mod tables;

use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;
use sheaf_node_core::DatabaseError;
use sheaf_safety::{SafetyData, SafetyStore};
use sheaf_types::Genesis;

pub use self::application::App;
pub use self::folder::MemoryFolder;
pub use self::tables::MemoryDatabase;

#[derive(Debug, thiserror::Error)]
pub enum DiskError {
    #[error("the database is damaged: {0}")]
    Damaged(String),
    #[error("the power has gone")]
    PowerCut,
}

impl DatabaseError for DiskError {}

/// Cuts the power in the middle of work that takes many writes and no simulated time, as an import does.
#[derive(Default)]
pub struct Fuse(Mutex<Option<u32>>);

impl Fuse {
    /// Lets so many more writes through, or with `None` all of them.
    pub fn set(&self, writes: Option<u32>) {
        *self.0.lock() = writes.map(|writes| writes + 1);
    }

    pub fn has_blown(&self) -> bool {
        *self.0.lock() == Some(0)
    }

    fn pass(&self) -> Result<(), DiskError> {
        self.0.lock().iter_mut().for_each(|left| *left = left.saturating_sub(1));
        if self.has_blown() { Err(DiskError::PowerCut) } else { Ok(()) }
    }
}

/// The guardian's own file, which is synced apart from the database.
pub struct SafetyFile {
    pub data: SafetyData,
    pub is_from_backup: bool,
}

impl SafetyStore for SafetyFile {
    fn save(&mut self, data: &SafetyData) -> Result<(), String> {
        self.data.clone_from(data);
        Ok(())
    }
}

pub struct Disk {
    pub database: Arc<MemoryDatabase>,
    pub app: App,
    pub staging: Arc<MemoryFolder>,
    pub safety: SafetyFile,
    pub fuse: Arc<Fuse>,
}

impl Disk {
    pub fn new(genesis: Arc<Genesis>, app: impl FnOnce(Arc<Fuse>) -> App) -> Self {
        let fuse = Arc::<Fuse>::default();
        Self {
            database: Arc::new(MemoryDatabase::new(genesis, fuse.clone())),
            app: app(fuse.clone()),
            staging: Arc::new(MemoryFolder::new(fuse.clone())),
            safety: SafetyFile { data: SafetyData::for_new_keys(), is_from_backup: false },
            fuse,
        }
    }

    /// Loses what was never synced. The database holds nothing of that kind.
    pub fn lose_power(&self, rng: &mut Rng) {
        self.app.lose_power();
        self.staging.lose_power(rng);
    }
}
