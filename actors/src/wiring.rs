//! What every actor can reach.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use actix::dev::channel::{self, AddressReceiver};
use actix::{Actor, Addr};
use sheaf_consensus::{Audience, Event, Packet, ReplicaStatus, SyncMessage};
use sheaf_shred::Parcel;
use sheaf_storage::Store;
use sheaf_types::{Committee, Slot, ValidatorIndex};
use tokio::sync::{mpsc, watch};

use crate::evidence::EvidenceIndex;
use crate::executor::Executor;
use crate::guardian::GuardianActor;
use crate::instance_manager::{Input, InstanceManager};
use crate::mempool::SharedMempool;
use crate::metrics::Metrics;
use crate::proposer::Proposer;
use crate::shred_validator::ShredValidator;
use crate::storage::StorageHandle;
use crate::sync::SyncActor;
use crate::waiters::Waiters;
use crate::{Head, Outbound, Traffic};

pub(crate) struct Wiring {
    pub committee: Committee,
    pub me: ValidatorIndex,
    /// By validator index, for logs and metrics.
    pub names: Vec<String>,
    pub traffic: Traffic,

    pub instance_manager: Addr<InstanceManager>,
    pub shred_validator: Addr<ShredValidator>,
    pub proposer: Addr<Proposer>,
    pub guardian: Addr<GuardianActor>,
    pub executor: Addr<Executor>,
    pub sync: Addr<SyncActor>,
    pub storage: StorageHandle,
    pub outbound: Arc<dyn Outbound>,

    /// For reading. Writes go through `storage`.
    pub store: Arc<Store>,
    pub mempool: SharedMempool,
    pub waiters: Arc<Waiters>,
    pub evidence: EvidenceIndex,
    pub head: watch::Sender<Head>,
    pub replica: ReplicaGauges,
    pub metrics: Metrics,
    pub failures: mpsc::Sender<anyhow::Error>,
}

impl Wiring {
    pub fn tell_replica(&self, event: Event) {
        self.instance_manager.do_send(Input { event, permit: None });
    }

    pub fn send_sync(&self, peer: ValidatorIndex, message: SyncMessage) {
        self.outbound.send(Audience::Peer(peer), Packet::Sync(message));
    }

    pub fn send_parcel(&self, Parcel { to, piece }: Parcel) {
        self.outbound.send(Audience::Peers(to), Packet::Piece(piece));
    }

    pub fn name(&self, validator: ValidatorIndex) -> &str {
        self.names.get(validator.as_usize()).map_or("unknown", String::as_str)
    }

    /// Stops the node if `result` is an error. The first cause is the one reported.
    pub fn or_halt<T>(&self, result: Result<T, impl Into<anyhow::Error>>) -> Option<T> {
        result.map_err(|error| self.failures.try_send(error.into())).ok()
    }
}

/// The parts of the replica's state that other threads read.
#[derive(Default)]
pub(crate) struct ReplicaGauges {
    decided: AtomicU64,
    is_syncing: AtomicBool,
    round_trip_micros: AtomicU64,
}

impl ReplicaGauges {
    pub fn set(&self, status: ReplicaStatus) {
        self.decided.store(status.decided.0, Ordering::Relaxed);
        self.is_syncing.store(status.is_syncing, Ordering::Relaxed);
        self.round_trip_micros.store(status.round_trip.as_micros() as u64, Ordering::Relaxed);
    }

    pub fn decided(&self) -> Slot {
        Slot(self.decided.load(Ordering::Relaxed))
    }

    pub fn round_trip(&self) -> Duration {
        Duration::from_micros(self.round_trip_micros.load(Ordering::Relaxed))
    }

    pub fn is_syncing(&self) -> bool {
        self.is_syncing.load(Ordering::Relaxed)
    }
}

/// An address that can be handed out before its actor exists, as the actors refer to each other.
pub(crate) fn mailbox<A: Actor>() -> (Addr<A>, AddressReceiver<A>) {
    const UNBOUNDED: usize = 0;
    let (sender, receiver) = channel::channel(UNBOUNDED);
    (Addr::new(sender), receiver)
}
