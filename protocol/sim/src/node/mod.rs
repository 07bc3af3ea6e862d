//! The shell round one validator's state machines. It does on a virtual clock what the real node's actors do.

mod blocks;
mod disk;
mod executor;
mod memory;
mod receipts;
mod signing;
mod sync;

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{
    Action, Audience, Event, Message, Packet, Recovered, Replica, Request, ServingLimit, SignedBefore,
    SyncMessage,
};
use sheaf_ledger::{Ledger, Mempool};
use sheaf_safety::{Guardian, Response, SafetyData};
use sheaf_shred::{Assembler, Shredder};
use sheaf_types::{BlockRef, Digest, EpochProof, Slot, Time, TxId, ValidatorIndex};

pub(crate) use self::disk::Disk;
use self::disk::Write;
use self::executor::Stateless;
use self::receipts::Receipts;
use self::signing::Unreleased;
use crate::timeline::slot_of;
use crate::world::Env;
use crate::{Byzantine, Keyring, Milestone, Outgoing, Violation};

/// One life of one machine, so that what was meant for an earlier life is dropped.
#[derive(Clone, Copy)]
pub(crate) struct NodeId {
    pub machine: usize,
    pub boot: u32,
}

pub(crate) enum Input {
    Start,
    Timer,
    Packet(ValidatorIndex, Rc<Packet>),
    Connected(ValidatorIndex),
    Disconnected(ValidatorIndex),
    Transaction(Bytes),
    /// A transaction that another validator has been given too.
    Copy(Bytes),
    /// A request that the serving limit put off.
    Deferred(ValidatorIndex, Request),
    DiskSynced,
    GuardianSynced,
}

/// What stands between a node and the network.
pub(crate) enum Mask {
    None,
    Byzantine(Box<Byzantine>),
    /// In each slot, each peer hears from one of the two.
    Twin {
        is_first: bool,
    },
}

pub(crate) struct Node {
    id: NodeId,
    me: ValidatorIndex,
    mask: Mask,
    replica: Replica,
    guardian: Guardian,
    signed_log_size: u64,
    assembler: Assembler,
    shredder: Shredder,
    receipts: Receipts,
    serving_limit: ServingLimit,
    ledger: Ledger,
    mempool: Mempool,
    disk: Disk,
    /// Its monotonic clock starts here, and so agrees with no other node's.
    booted_at: Time,
    wall_clock_error: Duration,
    timer: Option<Time>,
    events: VecDeque<Event>,
    unreleased: Vec<Unreleased>,
    /// The blocks that each peer has been asked for.
    requested: BTreeMap<ValidatorIndex, Vec<BlockRef>>,
    /// When each transaction was accepted, until it is committed. Copies are not timed.
    accepted: BTreeMap<TxId, Option<Time>>,
}

impl Node {
    pub fn boot(
        id: NodeId,
        me: ValidatorIndex,
        keyring: &Keyring,
        mask: Mask,
        mut disk: Disk,
        env: &mut Env,
    ) -> Result<Self, Violation> {
        let committee = env.committee.clone();
        let unrecoverable = |cause: String| Violation::Unrecoverable { validator: me, cause };
        if disk.drop_unfinished_slot() {
            env.audit.reach(me, Milestone::RedoneSlot);
        }
        let safety = SafetyData::from_bytes(&disk.safety.0.to_bytes())
            .map_err(|error| unrecoverable(error.to_string()))?;
        let mut guardian = Guardian::new(vec![keyring.signer(me)], keyring.scheme().clone(), None, safety);
        let proof =
            Box::new(EpochProof { genesis: Some(keyring.genesis().clone()), checkpoints: Vec::new() });
        let held =
            guardian.handle(sheaf_safety::Request::Initialize { proof, name: committee.name(me).into() });
        let state = match held.and_then(|held| guardian.release(held, &mut disk.safety)) {
            Ok(Response::State(state)) => state,
            other => return Err(unrecoverable(format!("its guardian answers {other:?}"))),
        };
        let before = SignedBefore {
            last_proposal: state.last_proposal(),
            messages: state.messages(),
            last_checkpoint: state.last_checkpoint(),
        };
        let ledger = Ledger::resume(committee.clone(), None, &disk).map_err(unrecoverable)?;
        let applied = disk.slots.last().map(|record| ledger.report(record, &Stateless, None)).transpose();
        let applied = applied.map_err(|error| unrecoverable(error.to_string()))?;
        let recovered = Recovered { applied, ..disk.recover(&committee) };
        Ok(Self {
            id,
            me,
            mask,
            replica: Replica::new(committee.clone(), me, env.scenario.pacing, recovered, Time::default()),
            guardian,
            assembler: Assembler::new(committee.clone(), me, &disk.tips(&committee)),
            shredder: Shredder::new(committee.clone()),
            receipts: Receipts::default(),
            serving_limit: ServingLimit::new(env.scenario.serve_rate),
            ledger,
            signed_log_size: state.signed_log_size(),
            mempool: Mempool::new(env.scenario.mempool_bytes),
            disk,
            booted_at: env.now,
            wall_clock_error: Duration::from_millis(env.rng.u64(..2_000)),
            timer: None,
            events: VecDeque::from([Event::GuardianReady(before)]),
            unreleased: Vec::new(),
            requested: BTreeMap::new(),
            accepted: BTreeMap::new(),
        })
    }

    /// Some of the oldest unsynced writes may have reached the disk all the same, and so may the guardian's.
    pub fn lose_power(mut self, env: &mut Env) -> Disk {
        if env.rng.bool() {
            self.save_guardian_unheard(env);
        }
        let unsynced = self.disk.unsynced();
        let landed = env.rng.usize(..=unsynced);
        if landed < unsynced {
            env.audit.reach(self.me, Milestone::LostWrite);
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
            Input::Packet(from, packet) => self.on_packet(from, Rc::unwrap_or_clone(packet), env),
            Input::Connected(peer) => {
                let shortest = env.scenario.round_trip();
                self.events.extend([Event::Connected(peer), Event::RoundTrip { peer, shortest }]);
            }
            Input::Disconnected(peer) => self.events.push_back(Event::Disconnected(peer)),
            Input::Transaction(transaction) => self.admit(transaction, Some(env.now)),
            Input::Copy(transaction) => self.admit(transaction, None),
            Input::Deferred(from, request) => self.serve(from, request, env),
            Input::DiskSynced => self.on_disk_synced(env),
            Input::GuardianSynced => self.release_signatures(env),
        }
        while let Some(event) = self.events.pop_front() {
            let is_reminder = matches!(event, Event::Message { message: Message::MissingBlock(_), .. });
            for action in self.replica.handle(event, self.clock(env)) {
                if is_reminder && matches!(action, Action::Publish { .. }) {
                    env.audit.reach(self.me, Milestone::DirectResend);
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

    pub fn me(&self) -> ValidatorIndex {
        self.me
    }

    fn clock(&self, env: &Env) -> Time {
        Time(env.now - self.booted_at)
    }

    fn deadline(&self) -> Option<Time> {
        self.replica.deadline().map(|deadline| self.booted_at + deadline.0)
    }

    fn on_packet(&mut self, from: ValidatorIndex, packet: Packet, env: &mut Env) {
        if let Mask::Byzantine(filter) = &mut self.mask {
            emit(self.me, filter.incoming(from, &packet), env);
        }
        match packet {
            Packet::Consensus(message) => self.events.push_back(Event::Message { from, message }),
            Packet::Piece(piece) => self.on_piece(piece, env),
            Packet::Sync(message) => self.on_sync(from, message, env),
        }
    }

    fn perform(&mut self, action: Action, env: &mut Env) {
        match action {
            Action::Send { to, message } => self.send(to, Packet::Consensus(message), env),
            Action::Persist(record) => {
                env.audit.on_record(self.me, &record);
                self.write(Write::Record(record), env);
            }
            Action::Sign(request) => self.sign(request, env),
            Action::SignCheckpoint(executed) => self.sign_checkpoint(executed, env),
            Action::Announce { to, checkpoint } => {
                self.send(to, Packet::Sync(SyncMessage::Checkpoint(checkpoint)), env)
            }
            Action::Forward(peer) => {
                let batch = self.mempool.forward();
                self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::Forward(batch)), env);
            }
            Action::EnterEpoch { .. } | Action::Halt(_) => {
                let cause = "its replica has stopped, and a run has one epoch".into();
                env.audit.report(Violation::Unrecoverable { validator: self.me, cause });
            }
            Action::Propose(proposal) => self.propose(proposal, env),
            Action::Publish { to, block } => self.publish(to, block, env),
            Action::Requeue(blocks) => self.requeue(&blocks, env),
            Action::Deliver(delivery) => self.deliver(delivery, env),
            Action::Accuse(evidence) => env.audit.on_evidence(self.me, &evidence),
            Action::FetchDecisions { peer, after } => {
                self.send(Audience::Peer(peer), Packet::Sync(SyncMessage::GetDecisions { after }), env);
            }
            Action::Repair { peer, blocks } => self.repair(peer, blocks, env),
        }
    }

    fn send(&mut self, audience: Audience, packet: Packet, env: &mut Env) {
        let mut to = audience.members(self.me, &env.committee);
        match &mut self.mask {
            Mask::None => {}
            Mask::Byzantine(filter) => {
                return emit(self.me, filter.outgoing(Audience::Peers(to), packet), env);
            }
            Mask::Twin { .. } if matches!(packet, Packet::Sync(_)) => {}
            Mask::Twin { is_first } => {
                let (seed, slot) = (env.scenario.seed, slot_of(&packet).unwrap_or(Slot::GENESIS));
                let sides = Digest::of("sheaf/sim-twins", &(seed, slot)).0;
                to.retain(|peer| (sides[peer.as_usize() % sides.len()] < 128) == *is_first);
            }
        }
        env.send(self.me, &to, &packet, Duration::ZERO);
    }

    fn write(&mut self, write: Write, env: &mut Env) {
        // Each wake-up makes the oldest write durable, so they become so in order whatever the delays.
        self.disk.write(write);
        let synced = env.sync_time();
        env.wake(self.id, synced, Input::DiskSynced);
    }

    fn on_disk_synced(&mut self, env: &mut Env) {
        match self.disk.sync_oldest() {
            Some(Write::Block(block)) => self.events.push_back(Event::BlockStored(*block.header())),
            Some(Write::Record(_)) => self.events.push_back(Event::Persisted),
            Some(Write::Segment(appended)) => self.on_committed(&appended, env),
            Some(Write::SlotEnd(record)) => {
                env.audit.on_applied(self.me, record.end.slot());
                self.events.extend(self.ledger.report(&record, &Stateless, None).map(Event::Applied));
            }
            Some(Write::EndOfRepair(peer)) => self.events.push_back(Event::RepairAnswered(peer)),
            None => {}
        }
    }
}

fn emit(from: ValidatorIndex, packets: Vec<Outgoing>, env: &mut Env) {
    for Outgoing { to, packet, delay } in packets {
        env.send(from, &to, &packet, delay);
    }
}
