//! Starts and stops the actors, and is the API's way in.

use std::sync::Arc;

use anyhow::anyhow;
use bytes::Bytes;
use prometheus::Registry;
use sheaf_consensus::{Event, Pacing, Recovered, Replica};
use sheaf_ledger::{Application, Refused};
use sheaf_net::{Driver, Network};
use sheaf_safety::{Guardian, SafetyStore};
use sheaf_shred::{Assembler, Dissemination};
use sheaf_storage::Store;
use sheaf_types::{Committee, Time, TxId, ValidatorIndex};
use tokio::sync::{mpsc, watch};

use crate::executor::{self, Executor, Query};
use crate::guardian::GuardianActor;
use crate::instance_manager::InstanceManager;
use crate::mempool::{SharedMempool, Wake};
use crate::metrics::Metrics;
use crate::network::Router;
use crate::proposer::Proposer;
use crate::shred_validator::ShredValidator;
use crate::storage::{Storage, StorageHandle};
use crate::sync::SyncActor;
use crate::threads::Threads;
use crate::wiring::{Wiring, mailbox};
use crate::{Head, Observer, Outbound, Tap, Waiting};

/// All that a node is made of, opened but not yet running.
pub struct Parts {
    pub committee: Committee,
    pub me: ValidatorIndex,
    pub names: Vec<String>,
    pub pacing: Pacing,
    pub traffic: Traffic,
    pub mempool_bytes: usize,
    pub store: Arc<Store>,
    pub guardian: Guardian,
    pub safety_store: Box<dyn SafetyStore + Send>,
    pub app: Box<dyn Application>,
    pub network: (Network, Driver),
    pub tap: Option<Tap>,
    pub observer: Option<Observer>,
}

/// How a node uses its uplink. Rates are in bytes a second.
#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    pub dissemination: Dissemination,
    pub upload_rate: u64,
    /// For each peer's repair and catching up.
    pub serve_rate: u64,
}

pub struct Engine {
    handle: Handle,
    threads: Threads,
    failures: mpsc::Receiver<anyhow::Error>,
}

impl Engine {
    /// Recovers from the database and the guardian, and joins the network.
    pub fn start(parts: Parts, registry: &Registry) -> anyhow::Result<Self> {
        let Parts { committee, me, store, mut guardian, mut safety_store, mut app, .. } = parts;
        executor::replay(app.as_mut(), &store)?;
        let signed = guardian.release(guardian.signed_before(), safety_store.as_mut())?;
        let recovered = Recovered {
            last_proposal: Some(signed.last_proposal),
            signed: signed.messages,
            ..store.recover_replica()?
        };
        let genesis_tips = || committee.genesis_tips();
        let tips: Vec<_> = recovered.delivered.last().map_or_else(genesis_tips, |last| last.tips.clone());
        let assembler = Assembler::new(committee.clone(), me, &tips);
        let replica = Replica::new(committee.clone(), me, parts.pacing, recovered, Time::default());
        let ledger = store.recover_ledger()?;

        let (network, driver) = parts.network;
        let direct: Arc<dyn Outbound> = Arc::new(network.clone());
        let metrics = Metrics::register(registry)?;
        let head =
            Head { log_size: store.log_size()?, applied: store.last_slot()?.map(Arc::new), applied_at: None };
        metrics.log_size.set(head.log_size as i64);
        let (report_failure, failures) = mpsc::channel(1);
        let (instance_manager, shred_validator, proposer) = (mailbox(), mailbox(), mailbox());
        let (signer, executor, sync, storage) = (mailbox(), mailbox(), mailbox(), mailbox());
        let wiring = Arc::new(Wiring {
            committee,
            me,
            names: parts.names,
            traffic: parts.traffic,
            instance_manager: instance_manager.0,
            shred_validator: shred_validator.0,
            proposer: proposer.0,
            guardian: signer.0,
            executor: executor.0,
            sync: sync.0,
            storage: StorageHandle::new(storage.0),
            outbound: parts.tap.map_or(direct.clone(), |tap| tap(direct)),
            store,
            mempool: SharedMempool::new(parts.mempool_bytes, metrics.mempool_bytes.clone()),
            waiters: Arc::default(),
            evidence: Default::default(),
            head: watch::Sender::new(head),
            replica: Default::default(),
            metrics,
            failures: report_failure.clone(),
        });

        for evidence in wiring.store.evidence()? {
            wiring.count_evidence(&evidence);
        }

        let (mut threads, wired) = (Threads::new(report_failure), || wiring.clone());
        threads.spawn_actor("storage", Storage::new(wired()), storage.1)?;
        threads.spawn_actor("guardian", GuardianActor::new(guardian, safety_store, wired()), signer.1)?;
        threads.spawn_actor("executor", Executor::new(ledger, app, wired()), executor.1)?;
        threads.spawn_actor("proposer", Proposer::new(wired()), proposer.1)?;
        threads.spawn_actor("shreds", ShredValidator::new(assembler, wired()), shred_validator.1)?;
        threads.spawn_actor("sync", SyncActor::new(wired()), sync.1)?;
        threads.spawn_actor("consensus", InstanceManager::new(replica, wired()), instance_manager.1)?;
        let router = Arc::new(Router { wiring: wired(), observer: parts.observer });
        threads.spawn("network", async move || {
            router.wiring.or_halt(driver.run(router.clone()).await);
        })?;
        Ok(Self { handle: Handle { wiring, network }, threads, failures })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Resolves, with the cause, if the node cannot go on.
    pub async fn failure(&mut self) -> anyhow::Error {
        self.failures.recv().await.unwrap_or_else(|| anyhow!("every actor has stopped"))
    }

    /// Tells the peers, and waits for each actor to finish the message that it is on.
    pub fn stop(self) {
        self.handle.network.close();
        self.threads.stop();
    }
}

/// What clients can do with a running node.
#[derive(Clone)]
pub struct Handle {
    wiring: Arc<Wiring>,
    network: Network,
}

impl Handle {
    /// Accepts all of `transactions` or none.
    pub fn submit(&self, transactions: Vec<Bytes>) -> Result<(), Refused> {
        let (count, metrics) = (transactions.len() as u64, &self.wiring.metrics);
        let wake = self.wiring.mempool.admit(transactions).inspect_err(|_| metrics.refused.inc_by(count))?;
        metrics.accepted.inc_by(count);
        if wake == Wake::Yes {
            self.wiring.tell_replica(Event::TransactionsWaiting);
        }
        Ok(())
    }

    /// Call it before [`Handle::submit`], or the commit may be missed.
    pub fn wait_for(&self, ids: Vec<TxId>) -> Waiting {
        self.wiring.waiters.register(ids)
    }

    pub async fn query(&self, key: Vec<u8>) -> anyhow::Result<Option<Vec<u8>>> {
        self.wiring
            .executor
            .send(Query(key))
            .await?
            .map_err(|error| anyhow!("the application failed: {error}"))
    }

    pub fn head(&self) -> watch::Receiver<Head> {
        self.wiring.head.subscribe()
    }

    pub fn store(&self) -> &Store {
        &self.wiring.store
    }

    pub fn is_syncing(&self) -> bool {
        self.wiring.replica.is_syncing()
    }

    pub fn connected_peers(&self) -> usize {
        self.network.connected_peers().len()
    }

    pub fn mempool_bytes(&self) -> usize {
        self.wiring.mempool.used_bytes()
    }
}
