//! What a start rebuilds: every machine, from the database and the application.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{anyhow, ensure};
use sheaf_consensus::{Anchor, Pacing, Record, Recovered, RestorePolicy, Restorer};
use sheaf_ledger::{AppError, Application, Deferral, Lanes, Ledger, LogPosition, Mempool, SlotRecord};
use sheaf_shred::Shredder;
use sheaf_types::{Charter, Committee, Epoch, Scheme, Slot, Time, Waypoint};

use crate::clock::BlockClock;
use crate::consensus::Succession;
use crate::evidence::EvidenceIndex;
use crate::{
    Consensus, Database, Execution, Executor, GuardianClient, Identities, NetworkCommand, Proposer, Pruner,
    Published, Read, Report, Router, SharedMempool, ShredValidator, SnapshotFetcher, SnapshotServer,
    Synchronizer, Traffic, TxChecker, Writer, executor,
};

/// A node's own choices. Nodes need not agree on any of them.
#[derive(Clone, Copy, Debug)]
pub struct NodeSettings {
    pub pacing: Pacing,
    pub traffic: Traffic,
    pub mempool_bytes: usize,
    /// Votes name their vector by its digest, where the committee is large enough for that to pay.
    pub compresses_votes: bool,
    pub has_guardian: bool,
    /// How many past epochs to keep. An archive has `None`, and keeps all.
    pub retained_epochs: Option<u64>,
    /// A node more epochs behind than this fetches a snapshot. With `None` it never skips an epoch.
    pub max_replayed_epochs: Option<u64>,
    /// The node halts if the history that its peers serve does not pass through this.
    pub waypoint: Option<Waypoint>,
    /// The application takes a snapshot only while it is blank, and cannot check one beforehand. So no slot is run
    /// until a snapshot that an honest validator vouches for is restored.
    pub awaits_snapshot: bool,
    /// The node applies this slot and no later one, and skips none on the way.
    pub stop_at_slot: Option<Slot>,
}

/// All that the driver has opened for the machines.
pub struct Resources<D> {
    pub database: Arc<D>,
    pub app: Box<dyn Application>,
    pub scheme: Arc<dyn Scheme>,
    pub identities: Identities,
    /// The secret with which the executor signs its results, if the guardian asks for that.
    pub execution_seed: Option<[u8; 32]>,
    /// The epoch of a snapshot that is partly in the staging folder.
    pub staged: Option<Epoch>,
}

pub struct Machines<D> {
    pub router: Router,
    pub consensus: Consensus,
    pub shreds: ShredValidator,
    pub proposer: Proposer,
    pub checker: TxChecker,
    pub signer: GuardianClient<D>,
    pub writer: Writer,
    pub executor: Executor<D>,
    pub sync: Synchronizer<D>,
    pub pruner: Pruner<D>,
    pub fetcher: SnapshotFetcher<D>,
    pub server: SnapshotServer<D>,
    pub mempool: SharedMempool,
}

/// Where the node takes up again.
pub struct Resumed {
    /// The driver performs this before it connects to anyone.
    pub join: NetworkCommand,
    /// The last whole slot, unless the epoch has had none.
    pub last: Option<Arc<SlotRecord>>,
    /// The next epoch's charter, with the changes so far.
    pub draft: Arc<Charter>,
    /// These say what the database already holds.
    pub reports: Vec<Report>,
}

impl<D: Database> Machines<D> {
    /// Replays the application to the end of the log, and builds every machine. Their clock starts at zero now.
    /// Setting `is_stopping` cuts a long replay short, with an error.
    pub fn recover(
        settings: NodeSettings,
        Resources { database, mut app, scheme, identities, execution_seed, staged }: Resources<D>,
        is_stopping: &AtomicBool,
    ) -> anyhow::Result<(Self, Resumed)> {
        let committee = Committee::new((*database.current_opening()?).clone(), scheme.as_ref())?;
        replay(app.as_mut(), database.as_ref(), is_stopping)?;
        let ledger = recover_ledger(database.as_ref(), &committee)?;
        let last = database.last_record()?.filter(|record| record.epoch == committee.epoch());
        let applied =
            last.as_ref().map(|record| ledger.report(record, app.as_ref(), execution_seed.as_ref()));
        let applied = applied.transpose().map_err(failed_to_start)?;
        let recovered = Recovered { applied, ..recover_replica(database.as_ref(), &committee)? };
        let tips = last.as_ref().map_or_else(|| committee.opening_tips(), |record| record.end.tips.clone());
        let opening = committee.opening();
        let (slot, log_size, time_ms) = match &last {
            Some(record) => (record.end.slot(), record.log_size, record.time_ms),
            None => (opening.slot, opening.tree.size, opening.time_ms),
        };
        if let Some(stop) = settings.stop_at_slot {
            ensure!(
                slot < stop,
                "this node is told to stop at slot {stop}, and has reached slot {slot}; remove `stop_at_slot`, or raise it"
            );
        }
        let (epoch, retain_from) = (committee.epoch(), app.retain_from());
        let execution = Published::new(Execution { epoch, applied: slot, time_ms, retain_from });
        let mempool = Mempool::new(settings.mempool_bytes, ledger.window(), LogPosition { slot, log_size });

        let mut evidence = EvidenceIndex::default();
        let mut reports: Vec<_> =
            database.evidence()?.iter().filter_map(|each| evidence.insert(each)).collect();
        reports.push(Report::Logged(database.log_size()?));
        reports.extend(database.latest_checkpoint()?.map(Report::CheckpointStored));

        let has_snapshots = app.snapshots().is_some();
        let may_skip = has_snapshots && (settings.stop_at_slot.is_none() || settings.awaits_snapshot);
        let policy = RestorePolicy {
            max_replayed_epochs: settings.max_replayed_epochs.filter(|_| may_skip),
            unfinished: staged,
            needs_witness: settings.awaits_snapshot,
        };
        let anchor = anchor(settings.waypoint, database.as_ref(), &committee)?;
        let restorer = Restorer::new(committee.clone(), anchor, scheme.clone(), policy);

        let (context, join) = identities.join(committee)?;
        let NodeSettings { pacing, traffic, compresses_votes, .. } = settings;
        let succession = Succession { scheme, identities, pacing, compresses_votes };
        let consensus = Consensus::new(context.clone(), recovered, succession, evidence);
        let (replica, mempool) = (consensus.status(), SharedMempool::new(mempool));
        reports.push(Report::ReplicaChanged { before: Default::default(), after: replica.get() });
        let resumed = Resumed { join, last: last.map(Arc::new), draft: ledger.draft().clone(), reports };
        let machines = Self {
            router: Router::new(context.clone()),
            consensus,
            shreds: ShredValidator::new(&tips, context.clone(), replica.clone(), traffic.serve_rate),
            proposer: Proposer {
                context: context.clone(),
                shredder: Shredder::new(context.committee.clone()),
                traffic,
                mempool: mempool.clone(),
                replica: replica.clone(),
                execution: execution.clone(),
                clock: BlockClock::default(),
            },
            checker: TxChecker::new(mempool.clone(), replica.clone()),
            signer: GuardianClient::new(context.clone(), settings.has_guardian, database.clone()),
            writer: Writer::default(),
            executor: Executor {
                context: context.clone(),
                ledger,
                app,
                execution_seed,
                unapplied: Vec::new(),
                awaits_snapshot: settings.awaits_snapshot,
                stop_at_slot: settings.stop_at_slot,
                execution: execution.clone(),
                mempool: mempool.clone(),
                database: database.clone(),
            },
            sync: Synchronizer::new(context.clone(), traffic.serve_rate, database.clone()),
            pruner: Pruner::new(settings.retained_epochs, execution.clone(), database.clone()),
            server: SnapshotServer::new(
                has_snapshots,
                traffic.serve_rate,
                execution.clone(),
                database.clone(),
            ),
            fetcher: SnapshotFetcher {
                progress: Published::new(restorer.progress()),
                restorer,
                staged,
                dialled: context.epoch(),
                next_poll: Some(Time::default()),
                context,
                replica,
                execution,
                database,
            },
            mempool,
        };
        Ok((machines, resumed))
    }
}

fn failed_to_start(error: AppError) -> anyhow::Error {
    anyhow!("the application failed to start: {error}")
}

/// Brings an application that lost its last slots back level with the log.
fn replay(
    app: &mut dyn Application,
    database: &impl Database,
    is_stopping: &AtomicBool,
) -> anyhow::Result<()> {
    let Some(applied) = app.last_applied().map_err(failed_to_start)?.map(Slot) else { return Ok(()) };
    for slot in applied.until(database.check_replayable(applied)?) {
        ensure!(!is_stopping.load(Relaxed), "the node is stopping");
        database.read_slot(slot, |slot| executor::run(app, slot))??;
    }
    Ok(())
}

/// A waypoint binds the node only until it has passed it.
fn anchor(
    waypoint: Option<Waypoint>,
    database: &impl Database,
    committee: &Committee,
) -> anyhow::Result<Anchor> {
    let passed = waypoint.map(|waypoint| database.find_waypoint(waypoint)).transpose()?.flatten();
    let mut anchor = Anchor(waypoint.filter(|_| passed.is_none()));
    anchor.observe(committee.opening())?;
    Ok(anchor)
}

/// Returns the ledger after the last whole slot. `committee` is the current epoch's.
pub fn recover_ledger<D: Database>(database: &D, committee: &Committee) -> Read<D, Ledger> {
    let end = database.last_epoch_end()?;
    Ledger::resume(committee.clone(), end.as_ref().and_then(|end| end.checkpoint.handover.as_ref()), database)
}

/// Returns all that the database knows of the current epoch, whose committee is `committee`.
pub fn recover_replica<D: Database>(database: &D, committee: &Committee) -> Read<D, Recovered> {
    let (epoch, opening, parameters) = (committee.epoch(), committee.opening().slot, committee.parameters());
    let last = database.last_record()?.map_or(opening, |record| record.end.slot().max(opening));
    let mut recovered = Recovered::default();
    for slot in opening.max(last - parameters.pipeline_depth).until(last) {
        recovered.delivered.push(database.record(slot)?.end);
    }
    recovered.deferral = match last > opening {
        true => Some(Deferral::resume(&database.record(last)?)),
        false if epoch > Epoch(0) => Some(Deferral::opening(&database.carry(epoch)?.probations, committee)),
        false => None,
    };
    // The first slots are judged from the epoch's opening.
    let is_full = recovered.delivered.len() as u64 == parameters.pipeline_depth;
    let oldest = recovered.delivered.first().filter(|_| is_full);
    for tip in oldest.map_or_else(|| committee.opening_tips(), |end| end.tips.clone()) {
        recovered.headers.extend(database.headers_after(epoch, tip, Lanes::capacity(parameters))?);
    }
    for record in database.records_after(epoch, last)? {
        match record {
            Record::Progress(progress) => recovered.progress.push(progress),
            Record::Decision(certificate) => recovered.decisions.push(certificate),
            Record::Checkpoint(_) => {}
        }
    }
    recovered.checkpoint = database.latest_checkpoint()?.filter(|latest| latest.checkpoint.epoch == epoch);
    Ok(recovered)
}
