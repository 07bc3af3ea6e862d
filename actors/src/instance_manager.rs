//! Runs the replica: feeds it events and the time, and hands each action to the actor that performs it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, AsyncContext, Context, Handler, Message, SpawnHandle};
use sheaf_consensus::{
    Abridger, Action, Event, Pacing, Packet, Passage, Record, Recovered, Replica, SyncMessage,
};
use sheaf_net::Permit;
use sheaf_safety::ObservedSignature;
use sheaf_storage::Write;
use sheaf_types::{CachedVerifier, CertifiedCheckpoint, Epoch, Time, decode};

use crate::Membership;
use crate::executor::Deliver;
use crate::guardian::{Sighted, Sign};
use crate::proposer::{Forward, Propose, Requeue};
use crate::router::{Received, Router};
use crate::sync::Repair;
use crate::wiring::Wiring;

pub(crate) struct Input {
    /// The epoch whose replica it is for; `None` for any.
    pub epoch: Option<Epoch>,
    pub event: Event,
    /// Holds up the peer that caused the event until it is handled.
    pub permit: Option<Permit>,
}

impl Message for Input {
    type Result = ();
}

/// What it takes to start the next epoch.
pub(crate) struct Succession {
    pub curves: CachedVerifier,
    pub membership: Membership,
    pub pacing: Pacing,
    pub router: Arc<Router>,
}

pub(crate) struct InstanceManager {
    replica: Replica,
    abridger: Abridger,
    /// For the current replica.
    events: VecDeque<Event>,
    succession: Succession,
    wiring: Arc<Wiring>,
    /// The replica's time zero.
    started: Instant,
    timer: Option<(Time, SpawnHandle)>,
}

impl InstanceManager {
    pub fn new(replica: Replica, succession: Succession, wiring: Arc<Wiring>) -> Self {
        *wiring.replica.lock() = replica.status();
        let (abridger, events) = (abridger(&wiring), VecDeque::new());
        Self { replica, abridger, events, succession, wiring, started: Instant::now(), timer: None }
    }

    fn now(&self) -> Time {
        Time(self.started.elapsed())
    }

    fn step(&mut self, event: Event, ctx: &mut Context<Self>) {
        self.events.push_back(event);
        self.drain(ctx);
    }

    fn drain(&mut self, ctx: &mut Context<Self>) {
        while let Some(event) = self.events.pop_front() {
            for action in self.replica.handle(event, self.now()) {
                self.perform(action);
            }
        }
        self.report();
        self.arm_timer(ctx);
    }

    fn pass(&mut self, passages: Vec<Passage>) {
        for passage in passages {
            match passage {
                Passage::Send { to, message } => self.wiring.outbound.send(to, Packet::Consensus(message)),
                Passage::Hear { from, message } => self.events.push_back(Event::Message { from, message }),
            }
        }
    }

    fn perform(&mut self, action: Action) {
        let wiring = &self.wiring;
        match action {
            Action::Send { to, message } => {
                let passages = self.abridger.send(to, message);
                self.pass(passages)
            }
            Action::Announce { to, checkpoint } => {
                wiring.outbound.send(to, Packet::Sync(SyncMessage::Checkpoint(checkpoint)))
            }
            Action::Persist(record) => self.persist(record),
            Action::Sign(request) => wiring.guardian.do_send(Sign::Message(request)),
            Action::SignCheckpoint(executed) => wiring.guardian.do_send(Sign::Checkpoint(executed)),
            Action::Propose(proposal) => wiring.proposer.do_send(Propose(proposal)),
            Action::Publish { to, block } => wiring.guardian.do_send(Sign::Block { to, block }),
            Action::Requeue(blocks) => wiring.proposer.do_send(Requeue(blocks)),
            Action::Forward(validator) => wiring.proposer.do_send(Forward(validator)),
            Action::Deliver(delivery) => wiring.executor.do_send(Deliver(delivery)),
            Action::Accuse(evidence) => wiring.accuse(*evidence),
            Action::FetchDecisions { peer, after } => {
                wiring.send_sync(peer, SyncMessage::GetDecisions { after })
            }
            Action::Repair { peer, wishes } => wiring.sync.do_send(Repair { peer, wishes }),
            Action::EnterEpoch { end, was_behind } => {
                let entered = self.enter_epoch(&end, was_behind);
                self.wiring.or_halt(entered);
            }
            Action::Halt(cause) => wiring.halt(cause),
        }
    }

    fn persist(&self, record: Record) {
        let (sighting, checkpoint) = match &record {
            Record::Progress(progress) => (ObservedSignature::Certificate(progress.best.clone()), None),
            Record::Decision(certificate) => (ObservedSignature::Certificate(certificate.clone()), None),
            Record::Checkpoint(certified) => {
                (ObservedSignature::Checkpoint(certified.clone()), Some(certified.clone()))
            }
        };
        self.wiring.guardian.do_send(Sighted(sighting));
        self.wiring.write(vec![Write::Consensus(self.wiring.committee.epoch(), record)], move |wiring| {
            if let Some(certified) = checkpoint {
                wiring.metrics.checkpoint_slot.set(certified.checkpoint.slot.0 as i64);
                wiring.head.send_modify(|head| head.checkpoint = Some(certified));
            }
            wiring.tell_replica(Event::Persisted);
        });
    }

    fn enter_epoch(&mut self, end: &CertifiedCheckpoint, was_behind: bool) -> anyhow::Result<()> {
        let now = self.now();
        let Succession { curves, membership, pacing, router } = &mut self.succession;
        let committee = self.wiring.committee.next(end, curves)?;
        let wiring = membership.wire(committee.clone(), self.wiring.shared.clone())?;
        let (epoch, waypoint) = (committee.epoch().0, committee.opening().waypoint());
        let (validators, is_validator) = (committee.size(), committee.contains(wiring.me));
        if committee.members() != self.wiring.committee.members() {
            tracing::info!(epoch, validators, is_validator, %waypoint, "the validators have changed");
        } else {
            tracing::debug!(epoch, %waypoint, "a new epoch");
        }
        let recovered = Recovered { was_behind, ..Recovered::default() };
        self.replica = Replica::new(committee, wiring.me, *pacing, recovered, now);
        self.abridger = abridger(&wiring);
        self.events.clear();
        router.enter(wiring.clone());
        self.wiring = wiring;
        Ok(())
    }

    fn report(&self) {
        let (status, metrics) = (self.replica.status(), &self.wiring.metrics);
        let before = std::mem::replace(&mut *self.wiring.replica.lock(), status);
        match (before.is_syncing, status.is_syncing) {
            (false, true) => tracing::info!(decided = status.decided.0, "behind the network; catching up"),
            (true, false) => tracing::info!(decided = status.decided.0, "caught up"),
            _ => {}
        }
        metrics.decided_slot.set(status.decided.0 as i64);
        metrics.open_slots.set(status.open_slots as i64);
        metrics.awaiting_repair.set(status.blocks_awaiting_repair as i64);
        metrics.syncing.set(status.is_syncing.into());
        metrics.signing.set(status.can_sign.into());
    }

    /// An early tick is harmless, so the timer is only ever moved forward.
    fn arm_timer(&mut self, ctx: &mut Context<Self>) {
        let Some(deadline) = self.replica.deadline() else { return };
        if self.timer.is_some_and(|(armed, _)| armed <= deadline) {
            return;
        }
        let handle = ctx.run_later(deadline - self.now(), |actor, ctx| {
            actor.timer = None;
            actor.step(Event::Tick, ctx);
        });
        if let Some((_, superseded)) = self.timer.replace((deadline, handle)) {
            ctx.cancel_future(superseded);
        }
    }
}

fn abridger(wiring: &Wiring) -> Abridger {
    let abridger = Abridger::new(wiring.committee.clone(), wiring.me);
    if wiring.is_tapped() { abridger.sending_whole() } else { abridger }
}

impl Actor for InstanceManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.step(Event::Tick, ctx);
    }
}

impl Handler<Input> for InstanceManager {
    type Result = ();

    fn handle(&mut self, Input { epoch, event, permit }: Input, ctx: &mut Context<Self>) {
        if epoch.is_none_or(|epoch| epoch == self.wiring.committee.epoch()) {
            self.step(event, ctx);
        }
        drop(permit);
    }
}

impl Handler<Received> for InstanceManager {
    type Result = ();

    fn handle(&mut self, received: Received, ctx: &mut Context<Self>) {
        match decode(&received.bytes) {
            Ok(_) if received.epoch != self.wiring.committee.epoch() => {
                self.wiring.metrics.count_drop("stale")
            }
            Ok(message) => {
                let passages = self.abridger.receive(received.from, message, self.replica.decided());
                self.pass(passages);
                self.drain(ctx);
            }
            Err(_) => self.wiring.metrics.count_drop("malformed"),
        }
    }
}
