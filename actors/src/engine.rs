//! Starts and stops the actors.

use std::sync::Arc;

use actix::dev::channel::{self, AddressReceiver};
use actix::{Addr, Recipient};
use anyhow::anyhow;
use parking_lot::Mutex;
use prometheus::Registry;
use sheaf_ledger::Uncommitted;
use sheaf_node_core::{Identities, Machine, Machines, Resources};
use tokio::sync::mpsc;

use crate::actor::{MachineActor, Worker};
use crate::backlog::Backlog;
use crate::dispatcher::{Addresses, Dispatcher, Mail};
use crate::handle::Handle;
use crate::head::Head;
use crate::metrics::Metrics;
use crate::parts::{Membership, Parts};
use crate::profile::Announcer;
use crate::reporter::Reporter;
use crate::tap::Tapping;
use crate::tasks;
use crate::threads::Threads;
use crate::transport::Transport;
use crate::vitals::Activity;

/// One step of these can rightly take minutes, and no commit waits for it.
const SLOW_THREADS: [&str; 3] = ["pruning", "restore", "snapshots"];

/// Why an engine must stop.
pub enum Ending {
    Failure(anyhow::Error),
    /// Import the snapshot with [`crate::Staging::import`], and start another engine.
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
        let (settings, snapshots) = (parts.settings(), parts.app.snapshots());
        let Parts {
            store, membership: Membership { name, identities, tap }, network: (network, driver), ..
        } = parts;
        let staging = parts.restoration.staging;
        let resources = Resources {
            database: store.clone(),
            app: parts.app,
            scheme: Arc::new(parts.curves),
            identities: Identities { name, secrets: identities },
            execution_seed: parts.execution_seed,
            staged: staging.files().epoch(),
        };
        let (machines, resumed) = Machines::recover(settings, resources, &parts.is_stopping)?;

        let context = machines.router.context();
        let metrics = Metrics::register(registry, machines.mempool.clone())?;
        metrics.enter(context);
        let reporter = Arc::new(Reporter::new(
            metrics,
            Head::new(context, resumed.last, resumed.draft),
            parts.wall_clock,
            settings.pacing.idle_interval,
        ));
        resumed.reports.into_iter().for_each(|report| reporter.publish(report));
        let announcer = Announcer::new(network.clone(), parts.guardian.as_deref());
        let transport = Transport::new(network, parts.seeds, tap.map(Tapping::new), &store)?;
        transport.perform(resumed.join)?;

        let (report_failure, failures) = mpsc::channel(1);
        let (mut launcher, backlog) = (Launcher::new(report_failure.clone()), Arc::<Backlog>::default());
        let (metrics, stop) = (&reporter.metrics, launcher.threads.stop_signal());
        let (replica, restore) = (machines.consensus.status(), machines.fetcher.progress());
        let (sync_seconds, backlog_bytes) =
            (metrics.storage_sync_seconds.clone(), metrics.storage_backlog_bytes.clone());
        let commit = tasks::commit(store.clone(), backlog.clone(), sync_seconds, backlog_bytes);
        let call_guardian =
            tasks::call_guardian(parts.guardian, metrics.guardian_sync_seconds.clone(), announcer.clone());
        let addresses = Addresses {
            writer: launcher.add("storage", machines.writer, |_| commit),
            signer: launcher.add("guardian", machines.signer, |_| call_guardian),
            executor: launcher.add("executor", machines.executor, |_| Box::new(tasks::none)),
            proposer: launcher.add("proposer", machines.proposer, |_| Box::new(tasks::none)),
            shreds: launcher.add("shreds", machines.shreds, |_| Box::new(tasks::none)),
            sync: launcher.add("sync", machines.sync, |_| Box::new(tasks::none)),
            pruner: launcher.add("pruning", machines.pruner, |_| tasks::prune(store.clone(), stop.clone())),
            checker: launcher.add("check-tx", machines.checker, |_| tasks::check(parts.vetting)),
            fetcher: launcher
                .add("restore", machines.fetcher, |_| tasks::stage(staging.files(), snapshots.clone())),
            server: launcher.add("snapshots", machines.server, |itself| {
                tasks::make_snapshots(store.clone(), snapshots, staging.parent().to_owned(), itself, stop)
            }),
            consensus: launcher.add("consensus", machines.consensus, |_| Box::new(tasks::none)),
        };
        let dispatcher = Arc::new(Dispatcher {
            addresses,
            router: Mutex::new(machines.router),
            transport,
            reporter: reporter.clone(),
            backlog,
            failures: report_failure,
        });
        let activities = launcher
            .activities
            .iter()
            .filter(|(thread, _)| !SLOW_THREADS.contains(thread))
            .cloned()
            .collect();
        let (mut threads, inbox) = (launcher.start(&dispatcher)?, dispatcher.clone());
        threads.spawn("network", async move || {
            driver.run(inbox.clone()).await.unwrap_or_else(|error| inbox.halt(error.into()));
        })?;
        let handle = Handle {
            dispatcher,
            reporter,
            mempool: machines.mempool,
            store,
            replica,
            restore,
            announcer,
            activities,
            awaits_snapshot: settings.awaits_snapshot,
        };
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
            () = self.handle.reporter.snapshot_staged.notified() => Ending::SnapshotStaged,
        }
    }

    /// Tells the peers, and waits for each actor to finish the message that it is on. Returns the
    /// transactions that have not committed.
    pub fn stop(self) -> Uncommitted {
        self.handle.dispatcher.transport.network.close();
        self.threads.stop();
        self.handle.uncommitted()
    }
}

type Launch = Box<dyn FnOnce(&mut Threads, Arc<Dispatcher>) -> std::io::Result<()>>;

/// Actors that have an address and no thread yet. The dispatcher needs every address before any actor can run.
struct Launcher {
    threads: Threads,
    launches: Vec<Launch>,
    activities: Vec<(&'static str, Activity)>,
}

impl Launcher {
    fn new(failures: mpsc::Sender<anyhow::Error>) -> Self {
        Self { threads: Threads::new(failures), launches: Vec::new(), activities: Vec::new() }
    }

    /// `worker` is given the actor's own address.
    fn add<M: Machine<Input: Send> + Send + Unpin + 'static>(
        &mut self,
        thread: &'static str,
        machine: M,
        worker: impl FnOnce(Recipient<Mail<M::Input>>) -> Worker<M>,
    ) -> Recipient<Mail<M::Input>> {
        const UNBOUNDED: usize = 0;
        let (sender, mailbox): (_, AddressReceiver<MachineActor<M>>) = channel::channel(UNBOUNDED);
        let address = Addr::new(sender).recipient();
        let (worker, activity) = (worker(address.clone()), Activity::default());
        self.activities.push((thread, activity.clone()));
        self.launches.push(Box::new(move |threads, dispatcher| {
            threads.spawn_actor(thread, MachineActor::new(machine, worker, dispatcher, activity), mailbox)
        }));
        address
    }

    fn start(mut self, dispatcher: &Arc<Dispatcher>) -> std::io::Result<Threads> {
        self.launches.into_iter().try_for_each(|launch| launch(&mut self.threads, dispatcher.clone()))?;
        Ok(self.threads)
    }
}
