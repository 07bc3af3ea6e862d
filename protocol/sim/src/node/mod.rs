//! Drives one node's machines on the virtual clock, as the actors do on real threads. It decides nothing for them:
//! it keeps their mailboxes, does their tasks on a simulated disk, and shows the audit what they do.

mod boot;
mod costs;
mod guardian;
mod links;
mod tasks;
mod threads;
mod watch;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_ledger::Transaction;
use sheaf_node_core::{Channel, Envelope, Machines};
use sheaf_types::{Committee, Ed25519Key, Slot, Time, TxId};

pub(crate) use self::boot::Unsent;
use self::guardian::GuardianProcess;
use self::links::Links;
use self::threads::{Thread, Threads};
use self::watch::Watch;
use crate::cpu::Meter;
use crate::disk::{Disk, MemoryDatabase};
use crate::world::Env;
use crate::{Host, Milestone};

/// One life of one machine, so that what was meant for an earlier life is dropped.
#[derive(Clone, Copy)]
pub(crate) struct NodeId {
    pub machine: usize,
    pub boot: u32,
}

#[derive(Clone)]
pub(crate) struct Frame {
    pub channel: Channel,
    pub bytes: Bytes,
}

pub(crate) enum Input {
    Start,
    /// A machine's deadline may have passed.
    Timer(Thread),
    /// A thread has finished its computing, or its task.
    Unblock(Thread),
    /// Work in the background has finished, with this result.
    Mail(Box<Envelope>),
    Frame(Host, Frame),
    Connected(Host, Ed25519Key),
    Disconnected(Host),
    Transaction(Bytes),
    /// A transaction that another node may have been given too.
    Copy(Bytes),
    GuardianStops,
    GuardianStarts,
}

/// Why a node's machines have stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Halted,
    SnapshotStaged,
}

/// A client's transactions that have not committed, each with the time from which its latency counts, if it does.
type Accepted = BTreeMap<TxId, Option<Time>>;

pub(crate) struct Node {
    id: NodeId,
    host: Host,
    machines: Machines<MemoryDatabase>,
    threads: Threads,
    links: Links,
    guardian: GuardianProcess,
    disk: Disk,
    watch: Watch,
    /// This is present only if computing takes time.
    meter: Option<Meter>,
    /// Its monotonic clock starts here, and so agrees with no other node's.
    booted_at: Time,
    wall_clock_error: Duration,
    accepted: Accepted,
    last_accepted: Option<TxId>,
    ending: Option<Ending>,
}

impl Node {
    pub fn handle(&mut self, input: Input, env: &mut Env) {
        match input {
            Input::Start => self.threads.start(),
            Input::Timer(thread) => self.threads.on_timer(thread, env.now),
            Input::Unblock(thread) => self.unblock(thread, env),
            Input::Mail(envelope) => self.threads.post(*envelope),
            Input::Frame(from, frame) => self.on_frame(from, frame),
            Input::Connected(peer, key) => self.on_connected(peer, key, env),
            Input::Disconnected(peer) => self.on_disconnected(peer),
            Input::Transaction(transaction) => self.admit(transaction, Some(env.now), env),
            Input::Copy(transaction) => self.admit(transaction, None, env),
            Input::GuardianStops => self.stop_guardian(env),
            Input::GuardianStarts => self.start_guardian(env),
        }
        self.run_threads(env);
    }

    fn admit(&mut self, transaction: Bytes, timed_from: Option<Time>, env: &mut Env) {
        let (transaction, now) = (Transaction::from(transaction), self.now(env).time);
        let id = transaction.id;
        let (admitted, wake) = self.machines.mempool.add(|mempool| mempool.admit(vec![transaction], now));
        wake.envelope().into_iter().for_each(|envelope| self.threads.post(envelope));
        match admitted.as_deref() {
            Err(_) => {}
            Ok(&[receipt]) => {
                env.audit.reach(self.host, Milestone::RetryAnswered);
                env.audit.on_receipt(self.host, receipt, self.log_size());
            }
            Ok(_) => {
                env.audit.on_admitted(self.host, id);
                self.accepted.entry(id).or_insert(timed_from);
                if let Some(before) = timed_from.and_then(|_| self.last_accepted.replace(id)) {
                    env.audit.on_accepted_after(self.host, id, before);
                }
            }
        }
    }

    pub fn host(&self) -> Host {
        self.host
    }

    pub fn committee(&self) -> &Committee {
        &self.machines.consensus.context().committee
    }

    pub fn ending(&self) -> Option<Ending> {
        self.ending
    }

    pub fn database(&self) -> &Arc<MemoryDatabase> {
        &self.disk.database
    }

    /// Returns the last slot that is whole on its disk.
    pub fn applied(&self) -> Slot {
        self.database().position().0
    }

    pub fn log_size(&self) -> u64 {
        self.database().position().1
    }

    /// Returns how many of the transactions that it has accepted since it started have no receipt.
    pub fn uncommitted(&self) -> usize {
        self.accepted.len()
    }

    #[cfg(test)]
    pub fn can_sign(&self) -> bool {
        self.machines.consensus.status().get().can_sign
    }
}
