//! Starts and stops the actors.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::anyhow;
use bytes::Bytes;
use parking_lot::Mutex;
use prometheus::Registry;
use sheaf_consensus::{OUTSIDER, Pacing, Recovered, Replica, ReplicaStatus};
use sheaf_guardian::GuardianLink;
use sheaf_ledger::Application;
use sheaf_net::{Driver, Network, Peer};
use sheaf_shred::Dissemination;
use sheaf_storage::Store;
use sheaf_types::{CachedVerifier, Committee, Time};
use tokio::sync::{mpsc, watch};

use crate::executor::Executor;
use crate::guardian::GuardianActor;
use crate::instance_manager::{InstanceManager, Succession};
use crate::mempool::SharedMempool;
use crate::metrics::Metrics;
use crate::proposer::Proposer;
use crate::pruner::Pruner;
use crate::restore::{SnapshotFetcher, SnapshotServer};
use crate::router::Router;
use crate::shred_validator::ShredValidator;
use crate::storage::{Storage, StorageHandle};
use crate::sync::SyncActor;
use crate::threads::Threads;
use crate::vetter::Vetter;
use crate::wiring::{Shared, mailbox};
use crate::{Handle, Head, Membership, Restoration, Vetting, replay};

/// All that a node is made of, opened but not yet running.
pub struct Parts {
    /// Shared with a guardian in this process, so that no pairing is done twice.
    pub curves: CachedVerifier,
    pub membership: Membership,
    /// Dialled besides the validators.
    pub seeds: Vec<Peer>,
    pub restoration: Restoration,
    pub pacing: Pacing,
    pub traffic: Traffic,
    pub mempool_bytes: usize,
    /// How many past epochs to keep; `None` for all.
    pub retained_epochs: Option<u64>,
    pub store: Arc<Store>,
    pub guardian: Option<Box<dyn GuardianLink>>,
    pub execution_seed: Option<[u8; 32]>,
    pub app: Box<dyn Application>,
    pub vetting: Option<Vetting>,
    /// Cuts a long replay short.
    pub is_stopping: Arc<AtomicBool>,
    pub network: (Network, Driver),
}

/// How a node uses its uplink. Rates are in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub dissemination: Dissemination,
    pub upload_rate: u64,
    /// For each peer's repair and catching up.
    pub serve_rate: u64,
}

/// Why an engine must stop.
pub enum Ending {
    Failure(anyhow::Error),
    /// Import it with [`crate::Staging::import`], and start another engine.
    SnapshotStaged,
}

pub struct Engine {
    handle: Handle,
    threads: Threads,
    failures: mpsc::Receiver<anyhow::Error>,
}

impl Engine {
    /// Recovers from the database, and joins the network.
    pub fn start(parts: Parts, registry: &Registry) -> anyhow::Result<Self> {
        let Parts { curves, mut membership, pacing, store, mut app, execution_seed, .. } = parts;
        let committee = Committee::new((*store.current_opening()?).clone(), &curves)?;
        replay::replay(app.as_mut(), &store, &parts.is_stopping)?;
        let ledger = store.recover_ledger(&committee)?;
        let last = store.last_slot()?.filter(|record| record.epoch == committee.epoch());
        let applied =
            last.as_ref().map(|record| ledger.report(record, app.as_ref(), execution_seed.as_ref()));
        let applied =
            applied.transpose().map_err(|error| anyhow!("the application failed to start: {error}"))?;
        let recovered = Recovered { applied, ..store.recover_replica(&committee)? };
        let tips = last.as_ref().map_or_else(|| committee.opening_tips(), |record| record.end.tips.clone());
        let head = Head {
            committee: committee.clone(),
            me: OUTSIDER,
            log_size: store.log_size()?,
            applied: last.map(Arc::new),
            applied_at: None,
            draft: ledger.draft().clone(),
            checkpoint: store.latest_checkpoint()?,
        };

        let ((network, driver), metrics) = (parts.network, Metrics::register(registry)?);
        metrics.log_size.set(head.log_size as i64);
        let (report_failure, failures) = mpsc::channel(1);
        let (instance_manager, shred_validator, proposer) = (mailbox(), mailbox(), mailbox());
        let (guardian, executor, sync, storage) = (mailbox(), mailbox(), mailbox(), mailbox());
        let (snapshot_fetcher, snapshot_server, pruner, vetter) =
            (mailbox(), mailbox(), mailbox(), mailbox());
        let shared = Arc::new(Shared {
            traffic: parts.traffic,
            seeds: parts.seeds,
            instance_manager: instance_manager.0,
            shred_validator: shred_validator.0,
            proposer: proposer.0,
            guardian: guardian.0,
            executor: executor.0,
            sync: sync.0,
            snapshot_fetcher: snapshot_fetcher.0,
            snapshot_server: snapshot_server.0,
            pruner: pruner.0,
            vetter: vetter.0,
            storage: StorageHandle::new(storage.0),
            network,
            store,
            mempool: SharedMempool::new(parts.mempool_bytes, metrics.mempool_bytes.clone()),
            waiters: Arc::default(),
            verdicts: Default::default(),
            evidence: Default::default(),
            head: watch::Sender::new(head),
            replica: Mutex::new(ReplicaStatus::default()),
            restore: Mutex::default(),
            snapshot_staged: Default::default(),
            not_signing: Mutex::default(),
            retain_from: app.retain_from().into(),
            dead_blocks: Mutex::default(),
            metrics,
            failures: report_failure.clone(),
        });
        for accusation in shared.store.evidence()? {
            shared.count_evidence(&accusation);
        }
        let wiring = membership.wire(committee.clone(), shared.clone())?;
        shared.head.send_modify(|head| head.me = wiring.me);
        let replica = Replica::new(committee, wiring.me, pacing, recovered, Time::default());
        let router = Arc::new(Router::new(wiring.clone()));
        let server = SnapshotServer::new(&parts.restoration.staging, app.snapshots(), shared.clone());
        let awaits_snapshot = parts.restoration.is_required;
        let fetcher =
            SnapshotFetcher::new(parts.restoration, curves.clone(), app.snapshots(), wiring.clone())?;
        let succession = Succession { curves, membership, pacing, router: router.clone() };

        let (mut threads, wired) = (Threads::new(report_failure), || wiring.clone());
        threads.spawn_actor("storage", Storage::new(shared.clone()), storage.1)?;
        threads.spawn_actor("guardian", GuardianActor::new(parts.guardian, wired()), guardian.1)?;
        threads.spawn_actor(
            "executor",
            Executor::new(ledger, app, execution_seed, awaits_snapshot, wired()),
            executor.1,
        )?;
        threads.spawn_actor("proposer", Proposer::new(wired()), proposer.1)?;
        threads.spawn_actor("shreds", ShredValidator::new(&tips, wired()), shred_validator.1)?;
        threads.spawn_actor("sync", SyncActor::new(wired()), sync.1)?;
        threads.spawn_actor("pruning", Pruner::new(parts.retained_epochs, shared.clone()), pruner.1)?;
        threads.spawn_actor(
            "vetting",
            Vetter { vetting: parts.vetting, shared: shared.clone() },
            vetter.1,
        )?;
        threads.spawn_actor("snapshots", server, snapshot_server.1)?;
        threads.spawn_actor("restore", fetcher, snapshot_fetcher.1)?;
        threads.spawn_actor(
            "consensus",
            InstanceManager::new(replica, succession, wired()),
            instance_manager.1,
        )?;
        let handle = Handle { shared, router };
        let Handle { shared, router } = handle.clone();
        threads.spawn("network", async move || {
            shared.or_halt(driver.run(router).await);
        })?;
        Ok(Self { handle, threads, failures })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    pub async fn ending(&mut self) -> Ending {
        tokio::select! {
            failure = self.failures.recv() => {
                Ending::Failure(failure.unwrap_or_else(|| anyhow!("every actor has stopped")))
            }
            () = self.handle.shared.snapshot_staged.notified() => Ending::SnapshotStaged,
        }
    }

    /// Tells the peers, and waits for each actor to finish the message that it is on. Returns the
    /// transactions that never left the mempool.
    pub fn stop(self) -> Vec<Bytes> {
        self.handle.shared.network.close();
        self.threads.stop();
        self.handle.shared.mempool.drain()
    }
}
