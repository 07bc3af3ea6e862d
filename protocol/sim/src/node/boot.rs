//! Starting a node from its disk, and stopping it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sheaf_ledger::{Application, Standing, Uncommitted};
use sheaf_node_core::{
    Database, Identities, Machines, NodeSettings, Resources, Restorable, Staging, Traffic,
};
use sheaf_types::{Scheme, TxId};

use super::links::Links;
use super::{Accepted, Node, NodeId};
use crate::cpu::{Meter, Metered};
use crate::disk::Disk;
use crate::keys::identity_seed;
use crate::world::Env;
use crate::{Host, Milestone};

/// An import takes about this many writes, at any of which the power may go.
const WRITES_IN_AN_IMPORT: u32 = 9;

/// What a node that stops in good order keeps of its mempool, and what its clients await.
#[derive(Default)]
pub(crate) struct Unsent(Uncommitted, Accepted);

impl Node {
    pub fn boot(id: NodeId, host: Host, disk: Disk, unsent: Unsent, env: &mut Env) -> anyhow::Result<Self> {
        let staging = Staging(disk.staging.clone());
        let Unsent(unsent, mut accepted) =
            if import(&staging, &disk, host, env)? { Unsent::default() } else { unsent };
        let (database, (last_slot, log_size)) = (disk.database.clone(), disk.database.position());
        if database.log_size()? > log_size {
            env.audit.reach(host, Milestone::RedoneSlot);
        }
        if disk.app.last_applied().is_ok_and(|applied| applied < Some(last_slot.0)) {
            env.audit.reach(host, Milestone::Replay);
        }

        let meter = env.scenario.charges_cpu.then(Meter::default);
        let secrets: Vec<_> = env.scenario.generations(host).map(|each| identity_seed(host, each)).collect();
        let resources = Resources {
            database,
            app: Box::new(disk.app.clone()),
            scheme: scheme(meter.as_ref(), env),
            identities: Identities {
                name: Some(host.name()),
                secrets: Box::new(move || Ok(secrets.clone())),
            },
            execution_seed: None,
            staged: staging.epoch(),
        };
        let (mut machines, resumed) =
            Machines::recover(settings(host, env), resources, &AtomicBool::new(false))?;
        // A penalty hides an adversary's later forgeries from the checks that must refuse them, so where checking is
        // free, most runs have none.
        if !env.scenario.charges_cpu && env.scenario.seed % 4 != 3 {
            machines.consensus.limit_penalties(Duration::ZERO);
        }
        let parameters = machines.router.context().committee.parameters();
        let (taken, wake) = machines.mempool.add(|mempool| mempool.take_over(unsent, parameters));
        let mut standings = machines.mempool.lock().standings(accepted.keys().copied()).into_iter();
        accepted.retain(|_, _| match standings.next() {
            Some(Standing::Committed(_)) => false,
            // Only a node that has skipped too much of the log may drop any.
            _ => taken.is_ok(),
        });
        for transaction in machines.mempool.lock().uncommitted().transactions {
            env.audit.reach(host, Milestone::MempoolCarried);
            env.audit.on_admitted(host, TxId::of(&transaction));
        }
        let mut node = Self {
            id,
            host,
            machines,
            threads: Default::default(),
            links: Links::new(host),
            guardian: Default::default(),
            disk,
            watch: Default::default(),
            meter,
            booted_at: env.now,
            wall_clock_error: Duration::from_millis(env.rng.u64(..2_000)),
            accepted,
            last_accepted: None,
            ending: None,
        };
        node.start_guardian(env);
        node.on_network(resumed.join, env);
        wake.envelope().into_iter().for_each(|envelope| node.threads.post(envelope));
        Ok(node)
    }

    /// The batch that was being written may have reached the disk all the same, and so may the guardian's record.
    pub fn lose_power(mut self, env: &mut Env) -> Disk {
        self.stop_guardian(env);
        self.interrupt_tasks(env);
        self.disk.lose_power(&mut env.rng);
        self.disk
    }

    /// Stops in good order, as on SIGTERM or to import a snapshot.
    pub fn stop(mut self, env: &mut Env) -> (Disk, Unsent) {
        self.stop_guardian(env);
        self.interrupt_tasks(env);
        let unsent = self.machines.mempool.lock().uncommitted();
        // The rest have committed, and their clients may have missed the receipt.
        let ids = unsent.transactions.iter().map(|transaction| TxId::of(transaction));
        let accepted = ids.filter_map(|id| self.accepted.remove_entry(&id)).collect();
        (self.disk, Unsent(unsent, accepted))
    }
}

/// Imports a snapshot if one is waiting, through any number of power cuts. Says whether there were any.
fn import(staging: &Staging, disk: &Disk, host: Host, env: &mut Env) -> anyhow::Result<bool> {
    let mut was_cut = false;
    while staging.is_waiting() {
        env.note(host, None, || "imports a snapshot".to_owned());
        env.audit.reach(host, Milestone::SnapshotRestored);
        disk.fuse.set(env.rng.bool().then(|| env.rng.u32(..WRITES_IN_AN_IMPORT)));
        let (outcome, is_cut) = (staging.import(disk.database.as_ref(), &disk.app), disk.fuse.has_blown());
        disk.fuse.set(None);
        if is_cut {
            env.audit.reach(host, Milestone::InterruptedImport);
            disk.lose_power(&mut env.rng);
            was_cut = true;
        } else {
            outcome?;
        }
    }
    anyhow::ensure!(!disk.database.is_importing()?, "an import was cut short, and its snapshot is gone");
    Ok(was_cut)
}

pub(super) fn scheme(meter: Option<&Meter>, env: &Env) -> Arc<dyn Scheme> {
    let scheme = env.keyring.scheme().clone();
    meter.map_or(scheme.clone(), |meter| Arc::new(Metered(scheme, meter.clone())))
}

fn settings(host: Host, env: &Env) -> NodeSettings {
    let scenario = &env.scenario;
    NodeSettings {
        pacing: scenario.pacing,
        traffic: Traffic {
            dissemination: scenario.dissemination,
            upload_rate: scenario.upload_rate,
            serve_rate: scenario.serve_rate,
        },
        mempool_bytes: scenario.mempool_bytes,
        // A faulty validator's filter alters whole votes only.
        compresses_votes: !env.cast.is_faulty(host),
        has_guardian: true,
        retained_epochs: scenario.retained_epochs,
        max_replayed_epochs: scenario.retained_epochs,
        waypoint: None,
        awaits_snapshot: false,
        stop_at_slot: None,
    }
}
