//! Runs the replica: feeds it events and the time, and hands each action to the actor that performs it.

use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, AsyncContext, Context, Handler, Message, SpawnHandle};
use sheaf_consensus::{Action, Event, Packet, Replica, SyncMessage};
use sheaf_net::Permit;
use sheaf_storage::Write;
use sheaf_types::{Time, ValidatorIndex, decode};

use crate::executor::Deliver;
use crate::guardian::Sign;
use crate::network::Received;
use crate::proposer::{Propose, Requeue};
use crate::sync::Repair;
use crate::wiring::Wiring;

pub(crate) struct Input {
    pub event: Event,
    /// Holds up the peer that caused the event until it is handled.
    pub permit: Option<Permit>,
}

impl Message for Input {
    type Result = ();
}

pub(crate) struct InstanceManager {
    replica: Replica,
    wiring: Arc<Wiring>,
    /// The replica's time zero.
    epoch: Instant,
    timer: Option<(Time, SpawnHandle)>,
}

impl InstanceManager {
    pub fn new(replica: Replica, wiring: Arc<Wiring>) -> Self {
        wiring.replica.set(replica.status());
        Self { replica, wiring, epoch: Instant::now(), timer: None }
    }

    fn now(&self) -> Time {
        Time(self.epoch.elapsed())
    }

    fn step(&mut self, event: Event, ctx: &mut Context<Self>) {
        for action in self.replica.handle(event, self.now()) {
            self.perform(action);
        }
        self.report();
        self.arm_timer(ctx);
    }

    fn perform(&self, action: Action) {
        let wiring = &self.wiring;
        match action {
            Action::Send { to, message } => wiring.outbound.send(to, Packet::Consensus(message)),
            Action::Persist(record) => {
                wiring
                    .storage
                    .write(vec![Write::Consensus(record)], |wiring| wiring.tell_replica(Event::Persisted));
            }
            Action::Sign(request) => wiring.guardian.do_send(Sign::Message(request)),
            Action::Propose(proposal) => wiring.proposer.do_send(Propose(proposal)),
            Action::Publish { to, block } => wiring.guardian.do_send(Sign::Block { to, block }),
            Action::Requeue(blocks) => wiring.proposer.do_send(Requeue(blocks)),
            Action::Deliver(delivery) => wiring.executor.do_send(Deliver(delivery)),
            Action::Accuse(evidence) => wiring.accuse(*evidence),
            Action::FetchDecisions { peer, after } => {
                wiring.send_sync(peer, SyncMessage::GetDecisions { after })
            }
            Action::Repair { peer, blocks } => wiring.sync.do_send(Repair { peer, blocks }),
        }
    }

    fn report(&self) {
        let (status, metrics) = (self.replica.status(), &self.wiring.metrics);
        match (self.wiring.replica.is_syncing(), status.is_syncing) {
            (false, true) => tracing::info!(decided = status.decided.0, "behind the network; catching up"),
            (true, false) => tracing::info!(decided = status.decided.0, "caught up"),
            _ => {}
        }
        self.wiring.replica.set(status);
        metrics.decided_slot.set(status.decided.0 as i64);
        metrics.open_slots.set(status.open_slots as i64);
        metrics.awaiting_repair.set(status.blocks_awaiting_repair as i64);
        metrics.syncing.set(status.is_syncing.into());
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

impl Actor for InstanceManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.step(Event::Tick, ctx);
    }
}

impl Handler<Input> for InstanceManager {
    type Result = ();

    fn handle(&mut self, Input { event, permit }: Input, ctx: &mut Context<Self>) {
        self.step(event, ctx);
        drop(permit);
    }
}

impl Handler<Received> for InstanceManager {
    type Result = ();

    fn handle(&mut self, Received(frame): Received, ctx: &mut Context<Self>) {
        match decode(&frame.bytes) {
            Ok(message) => self.step(Event::Message { from: ValidatorIndex(frame.from), message }, ctx),
            Err(_) => self.wiring.metrics.count_drop("malformed"),
        }
    }
}
