//! What every actor can reach.

use std::collections::VecDeque;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use actix::dev::channel::{self, AddressReceiver};
use actix::{Actor, Addr, Message};
use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use sheaf_consensus::{Audience, Event, Packet, ReplicaStatus, RestoreProgress, Roster, SyncMessage};
use sheaf_net::{Network, Peer, Permit};
use sheaf_shred::{Parcel, ValidatedBlock};
use sheaf_storage::{Store, Write};
use sheaf_types::{Committee, Slot, ValidatorIndex};
use tokio::sync::{Notify, mpsc, watch};

use crate::evidence::EvidenceIndex;
use crate::executor::Executor;
use crate::guardian::GuardianActor;
use crate::instance_manager::{Input, InstanceManager};
use crate::mempool::{SharedMempool, Wake};
use crate::metrics::Metrics;
use crate::proposer::Proposer;
use crate::pruner::Pruner;
use crate::restore::{SnapshotFetcher, SnapshotServer};
use crate::shred_validator::ShredValidator;
use crate::storage::StorageHandle;
use crate::sync::SyncActor;
use crate::verdicts::Verdicts;
use crate::vetter::Vetter;
use crate::waiters::Waiters;
use crate::{Eavesdropper, Head, Outbound, Traffic};

/// What lasts as long as the node runs.
pub(crate) struct Shared {
    pub traffic: Traffic,
    /// Dialled besides the validators.
    pub seeds: Vec<Peer>,

    pub instance_manager: Addr<InstanceManager>,
    pub shred_validator: Addr<ShredValidator>,
    pub proposer: Addr<Proposer>,
    pub guardian: Addr<GuardianActor>,
    pub executor: Addr<Executor>,
    pub sync: Addr<SyncActor>,
    pub snapshot_fetcher: Addr<SnapshotFetcher>,
    pub snapshot_server: Addr<SnapshotServer>,
    pub pruner: Addr<Pruner>,
    pub vetter: Addr<Vetter>,
    pub storage: StorageHandle,
    pub network: Network,

    /// For reading. Writes go through `storage`.
    pub store: Arc<Store>,
    pub mempool: SharedMempool,
    pub waiters: Arc<Waiters>,
    pub verdicts: Verdicts,
    pub evidence: EvidenceIndex,
    pub head: watch::Sender<Head>,
    /// As of the replica's last step.
    pub replica: Mutex<ReplicaStatus>,
    pub restore: Mutex<RestoreProgress>,
    /// A verified snapshot waits for the node to stop.
    pub snapshot_staged: Notify,
    /// Why this validator's guardian is not signing.
    pub not_signing: Mutex<Option<String>>,
    /// The oldest slot that the application may need again.
    pub retain_from: AtomicU64,
    /// The last few broken blocks, by slot and lane.
    pub dead_blocks: Mutex<VecDeque<(Slot, ValidatorIndex)>>,
    pub metrics: Metrics,
    pub failures: mpsc::Sender<anyhow::Error>,
}

impl Shared {
    /// Stops the node if `result` is an error. The first cause is the one reported.
    pub fn or_halt<T>(&self, result: Result<T, impl Into<anyhow::Error>>) -> Option<T> {
        result.map_err(|error| self.halt(error)).ok()
    }

    pub fn halt(&self, cause: impl Into<anyhow::Error>) {
        let _ = self.failures.try_send(cause.into());
    }

    /// Of two addresses for a key, the earlier committee's counts.
    pub fn dial(&self, committees: &[&Committee]) {
        let validators = committees.iter().flat_map(|committee| committee.members()).map(|member| Peer {
            name: member.name.clone(),
            identity_key: member.identity_key.0,
            address: member.address.clone(),
        });
        self.network.set_peers(validators.chain(self.seeds.iter().cloned()).collect());
    }

    /// A node that would only pass them on again drops them, and their sender tries another.
    pub fn admit_forwarded(&self, transactions: Vec<Bytes>) {
        let can_sign = self.replica.lock().can_sign;
        match can_sign.then(|| self.mempool.admit_forwarded(transactions)) {
            Some(Ok(Wake::Yes)) => self.wake_replica(),
            Some(Ok(Wake::No)) => {}
            Some(Err(_)) | None => self.metrics.count_drop("forward_refused"),
        }
    }

    /// They were accepted once, so no limit applies.
    pub fn put_back(&self, valid: Vec<Bytes>, room: usize) {
        let has_any = !valid.is_empty();
        self.mempool.put_back(valid, room);
        if has_any {
            self.wake_replica();
        }
    }

    pub fn note_dead_block(&self, slot: Slot, lane: ValidatorIndex) {
        const REMEMBERED: usize = 1024;
        let mut dead = self.dead_blocks.lock();
        dead.truncate(REMEMBERED - 1);
        dead.push_front((slot, lane));
    }

    /// For whichever epoch's replica is running by then.
    pub fn wake_replica(&self) {
        self.instance_manager.do_send(Input { epoch: None, event: Event::TransactionsWaiting, permit: None });
    }
}

/// The node as one epoch sees it. Whatever is done through it counts in that epoch alone.
pub(crate) struct Wiring {
    pub shared: Arc<Shared>,
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub roster: Arc<RwLock<Roster>>,
    pub outbound: Arc<dyn Outbound>,
    pub eavesdropper: Option<Eavesdropper>,
}

/// Comes before any other message of the epoch.
pub(crate) struct Enter(pub Arc<Wiring>);

impl Message for Enter {
    type Result = ();
}

impl Deref for Wiring {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Wiring {
    /// Whether a test bed alters what this node sends, signing with its keys.
    pub fn is_tapped(&self) -> bool {
        self.eavesdropper.is_some()
    }

    pub fn tell_replica(&self, event: Event) {
        self.tell_replica_holding(event, None);
    }

    pub fn tell_replica_holding(&self, event: Event, permit: Option<Permit>) {
        self.instance_manager.do_send(Input { epoch: Some(self.committee.epoch()), event, permit });
    }

    /// Calls `then` once `writes`, and all that were queued before, are durable. Never blocks.
    pub fn write(self: &Arc<Self>, writes: Vec<Write>, then: impl FnOnce(&Self) + Send + 'static) {
        let wiring = self.clone();
        self.storage.write(writes, move || then(&wiring));
    }

    /// Stores a block and then tells the replica. Blocks while the disk is behind.
    pub fn write_block(self: &Arc<Self>, block: Arc<ValidatedBlock>) {
        self.storage.wait_for_room();
        let header = *block.header();
        self.write(vec![Write::Block(block)], move |wiring| wiring.tell_replica(Event::BlockStored(header)));
    }

    pub fn send_sync(&self, peer: ValidatorIndex, message: SyncMessage) {
        self.outbound.send(Audience::Peer(peer), Packet::Sync(message));
    }

    pub fn send_parcel(&self, Parcel { to, piece }: Parcel) {
        self.outbound.send(Audience::Peers(to), Packet::Piece(piece));
    }
}

/// An address that can be handed out before its actor exists, as the actors refer to each other.
pub(crate) fn mailbox<A: Actor>() -> (Addr<A>, AddressReceiver<A>) {
    const UNBOUNDED: usize = 0;
    let (sender, receiver) = channel::channel(UNBOUNDED);
    (Addr::new(sender), receiver)
}
