//! The shell round one node's state machines. It does on a virtual clock what the real node's actors do.

mod blocks;
mod disk;
mod epochs;
mod executor;
mod guardian;
mod memory;
mod receipts;
mod routing;
mod signing;
mod sync;

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{
    Action, Audience, Event, Halt, Message, Packet, ServingLimit, SyncMessage, SyncRequest,
};
use sheaf_ledger::{Ledger, Mempool};
use sheaf_types::{Committee, Ed25519Key, Epoch, Slot, Time, TxId};

pub(crate) use self::disk::Disk;
use self::disk::Write;
use self::epochs::Term;
use self::guardian::Link;
use self::routing::Peers;
use crate::world::Env;
use crate::{Host, Milestone, Violation};

/// One life of one machine, so that what was meant for an earlier life is dropped.
#[derive(Clone, Copy)]
pub(crate) struct NodeId {
    pub machine: usize,
    pub boot: u32,
}

#[derive(Clone)]
pub(crate) struct Frame {
    pub epoch: Epoch,
    pub packet: Rc<Packet>,
    pub bytes: usize,
}

pub(crate) enum Input {
    Start,
    Timer,
    Frame(Host, Frame),
    Connected(Host, Ed25519Key),
    Disconnected(Host),
    Transaction(Bytes),
    /// A transaction that another node may have been given too.
    Copy(Bytes),
    /// A request that the serving limit put off.
    Deferred(Epoch, Ed25519Key, SyncRequest),
    DiskSynced,
    GuardianSynced,
    DialGuardian,
    GuardianStops,
    GuardianStarts,
}

pub(crate) struct Node {
    id: NodeId,
    host: Host,
    /// The key by which its peers know it.
    identity: Ed25519Key,
    term: Term,
    peers: Peers,
    link: Link,
    serving_limit: ServingLimit,
    ledger: Ledger,
    mempool: Mempool,
    disk: Disk,
    /// Its monotonic clock starts here, and so agrees with no other node's.
    booted_at: Time,
    wall_clock_error: Duration,
    timer: Option<Time>,
    /// For the current epoch's replica.
    events: VecDeque<Event>,
    /// When each transaction was accepted, until it is committed. Copies are not timed.
    accepted: BTreeMap<TxId, Option<Time>>,
    /// The slot of each validator's newest block, of those committed since this node started.
    newest_blocks: BTreeMap<Host, Slot>,
    halt: Option<Halt>,
}

impl Node {
    pub fn boot(id: NodeId, host: Host, mut disk: Disk, env: &mut Env) -> Result<Self, Violation> {
        if disk.drop_unfinished_slot() {
            env.audit.reach(host, Milestone::RedoneSlot);
        }
        let unrecoverable = |cause| Violation::Unrecoverable { validator: host, cause };
        let (term, ledger) = Term::recover(id, host, &disk, env).map_err(unrecoverable)?;
        let mut node = Self {
            id,
            host,
            identity: term.identity().unwrap_or_else(|| crate::keys::validator(host, 0).identity_key),
            peers: Peers::new(&term.committee),
            term,
            link: Link::default(),
            serving_limit: ServingLimit::new(env.scenario.serve_rate),
            ledger,
            mempool: Mempool::new(env.scenario.mempool_bytes),
            disk,
            booted_at: env.now,
            wall_clock_error: Duration::from_millis(env.rng.u64(..2_000)),
            timer: None,
            events: VecDeque::new(),
            accepted: BTreeMap::new(),
            newest_blocks: BTreeMap::new(),
            halt: None,
        };
        node.start_guardian(env);
        node.introduce_epoch(env);
        Ok(node)
    }

    /// Some of the oldest unsynced writes may have reached the disk all the same, and so may the guardian's.
    pub fn lose_power(mut self, env: &mut Env) -> Disk {
        self.stop_guardian(env);
        let unsynced = self.disk.unsynced();
        let landed = env.rng.usize(..=unsynced);
        if landed < unsynced {
            env.audit.reach(self.host, Milestone::LostWrite);
        }
        self.disk.lose_all_but(landed);
        self.disk
    }

    pub fn handle(&mut self, input: Input, env: &mut Env) {
        match input {
            Input::Start => self.events.push_back(Event::Tick),
            Input::Timer => {
                if self.timer.take_if(|at| *at <= env.now).is_some()
                    && self.deadline().is_some_and(|at| at <= env.now)
                {
                    self.events.push_back(Event::Tick);
                }
            }
            Input::Frame(from, frame) => self.on_frame(from, frame, env),
            Input::Connected(peer, key) => self.on_connected(peer, key, env),
            Input::Disconnected(peer) => self.on_disconnected(peer),
            Input::Transaction(transaction) => self.admit(transaction, Some(env.now), env),
            Input::Copy(transaction) => self.admit(transaction, None, env),
            Input::Deferred(epoch, from, request) => self.serve(epoch, from, request, env),
            Input::DiskSynced => self.on_disk_synced(env),
            Input::GuardianSynced => self.release_signatures(env),
            Input::DialGuardian => self.dial_guardian(env),
            Input::GuardianStops => self.stop_guardian(env),
            Input::GuardianStarts => self.start_guardian(env),
        }
        while let Some(event) = self.events.pop_front() {
            let is_reminder = matches!(event, Event::Message { message: Message::MissingBlock(_), .. });
            for action in self.term.replica.handle(event, self.clock(env)) {
                if is_reminder && matches!(action, Action::Publish { .. }) {
                    env.audit.reach(self.host, Milestone::DirectResend);
                }
                self.perform(action, env);
            }
        }
        if let Some(deadline) =
            self.deadline().filter(|deadline| self.timer.is_none_or(|set| *deadline < set))
        {
            self.timer = Some(deadline);
            env.wake(self.id, deadline, Input::Timer);
        }
    }

    pub fn host(&self) -> Host {
        self.host
    }

    pub fn identity(&self) -> Ed25519Key {
        self.identity
    }

    pub fn committee(&self) -> &Committee {
        &self.term.committee
    }

    pub fn halt(&self) -> Option<&Halt> {
        self.halt.as_ref()
    }

    fn epoch(&self) -> Epoch {
        self.term.committee.epoch()
    }

    fn clock(&self, env: &Env) -> Time {
        Time(env.now - self.booted_at)
    }

    fn deadline(&self) -> Option<Time> {
        self.term.replica.deadline().map(|deadline| self.booted_at + deadline.0)
    }

    fn perform(&mut self, action: Action, env: &mut Env) {
        match action {
            Action::Send { to, message } => {
                let passages = self.term.abridger.send(to, message);
                self.pass(passages, env)
            }
            Action::Persist(record) => {
                env.audit.on_record(self.host, self.epoch(), &record);
                self.examine_record(&record, env);
                self.write(Write::Record(record), env);
            }
            Action::Sign(request) => self.sign(request, env),
            Action::SignCheckpoint(executed) => self.sign_checkpoint(executed, env),
            Action::Announce { to, checkpoint } => {
                self.send(to, Packet::Sync(SyncMessage::Checkpoint(checkpoint)), env)
            }
            Action::Forward(peer) => self.forward(peer, env),
            Action::EnterEpoch { end, was_behind } => self.enter_epoch(&end, was_behind, env),
            Action::Halt(cause) => {
                env.note(self.host, None, || format!("halts: {cause}"));
                env.audit.on_halt(self.host, &cause);
                self.halt = Some(cause);
            }
            Action::Propose(proposal) => self.propose(proposal, env),
            Action::Publish { to, block } => self.publish(to, block, env),
            Action::Requeue(blocks) => self.requeue(&blocks, env),
            Action::Deliver(delivery) => self.deliver(delivery, env),
            Action::Accuse(evidence) => env.audit.on_evidence(self.host, &evidence, self.committee()),
            Action::FetchDecisions { peer, after } => {
                self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::GetDecisions { after }), env);
            }
            Action::Repair { peer, wishes } => self.repair(peer, wishes, env),
        }
    }

    fn write(&mut self, write: Write, env: &mut Env) {
        // Each wake-up makes the oldest write durable, so they become so in order whatever the delays.
        self.disk.write(self.epoch(), write);
        let synced = env.sync_time();
        env.wake(self.id, synced, Input::DiskSynced);
    }

    fn on_disk_synced(&mut self, env: &mut Env) {
        let Some((_, write)) = self.disk.sync_oldest().filter(|(epoch, _)| *epoch == self.epoch()) else {
            return;
        };
        match write {
            Write::Block(block) => self.events.push_back(Event::BlockStored(*block.header())),
            Write::Record(_) => self.events.push_back(Event::Persisted),
            Write::Segment(appended) => self.on_committed(&appended, env),
            Write::SlotEnd(record, _) => self.apply(&record, env),
            Write::EndOfRepair(peer) => self.events.push_back(Event::RepairAnswered(peer)),
        }
    }
}
