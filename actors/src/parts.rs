//! All that an engine is made from.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use sheaf_consensus::Pacing;
use sheaf_guardian::GuardianLink;
use sheaf_ledger::Application;
use sheaf_net::{Driver, Network, Peer};
use sheaf_node_core::{NodeSettings, Occasion, Traffic};
use sheaf_storage::Store;
use sheaf_types::{CachedVerifier, Slot, Waypoint};

use crate::staging::Staging;
use crate::tap::Tap;

/// Says whether each transaction is acceptable, or returns `None` if the application cannot be asked now.
pub type CheckTx = Box<dyn Fn(&[Bytes], Occasion) -> Option<Vec<bool>> + Send>;

/// Returns the milliseconds since 1970.
pub type WallClock = Arc<dyn Fn() -> u64 + Send + Sync>;

pub fn system_clock() -> WallClock {
    Arc::new(|| SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64))
}

/// A node's parts, opened but not yet running. [`NodeSettings`] explains the settings among them.
pub struct Parts {
    /// A guardian in this process shares it, so that no pairing is done twice.
    pub curves: CachedVerifier,
    pub membership: Membership,
    /// These are dialled besides the validators.
    pub seeds: Vec<Peer>,
    pub restoration: Restoration,
    pub pacing: Pacing,
    pub traffic: Traffic,
    pub mempool_bytes: usize,
    pub compresses_votes: bool,
    pub retained_epochs: Option<u64>,
    pub stop_at_slot: Option<Slot>,
    pub store: Arc<Store>,
    pub guardian: Option<Box<dyn GuardianLink>>,
    pub execution_seed: Option<[u8; 32]>,
    pub app: Box<dyn Application>,
    pub vetting: Option<CheckTx>,
    /// Setting this cuts a long replay short.
    pub is_stopping: Arc<AtomicBool>,
    pub network: (Network, Driver),
    pub wall_clock: WallClock,
}

pub struct Membership {
    /// The validator that this node runs, if it knows.
    pub name: Option<String>,
    /// Reads the secrets of its identity keys. It is called for each epoch, as a rotation adds a key.
    pub identities: Box<dyn Fn() -> anyhow::Result<Vec<[u8; 32]>> + Send>,
    pub tap: Option<Tap>,
}

/// When a node may skip ahead, and what it trusts.
#[derive(Clone)]
pub struct Restoration {
    pub staging: Staging,
    pub waypoint: Option<Waypoint>,
    pub max_replayed_epochs: Option<u64>,
    /// No slot is run until a snapshot has been restored.
    pub is_required: bool,
}

impl Parts {
    pub(crate) fn settings(&self) -> NodeSettings {
        NodeSettings {
            pacing: self.pacing,
            traffic: self.traffic,
            mempool_bytes: self.mempool_bytes,
            compresses_votes: self.compresses_votes,
            has_guardian: self.guardian.is_some(),
            retained_epochs: self.retained_epochs,
            max_replayed_epochs: self.restoration.max_replayed_epochs,
            waypoint: self.restoration.waypoint,
            stop_at_slot: self.stop_at_slot,
            awaits_snapshot: self.restoration.is_required,
        }
    }
}
