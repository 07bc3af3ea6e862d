//! The one actor, which runs any machine: mailbox in, effects out.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, SpawnHandle};
use sheaf_node_core::{Effect, Machine, Now};
use sheaf_types::Time;

use crate::dispatcher::{Dispatcher, Mail};
use crate::vitals::Activity;

/// Does one of a machine's tasks, for as long as that blocks, and returns the answer if there is one.
pub(crate) type Worker<M> =
    Box<dyn FnMut(<M as Machine>::Task) -> anyhow::Result<Option<<M as Machine>::Input>> + Send>;

pub(crate) struct MachineActor<M: Machine> {
    machine: M,
    worker: Worker<M>,
    dispatcher: Arc<Dispatcher>,
    activity: Activity,
    timer: Option<(Time, SpawnHandle)>,
}

impl<M: Machine + Unpin + 'static> MachineActor<M> {
    pub fn new(machine: M, worker: Worker<M>, dispatcher: Arc<Dispatcher>, activity: Activity) -> Self {
        Self { machine, worker, dispatcher, activity, timer: None }
    }

    fn tick(&mut self, ctx: &mut Context<Self>) {
        self.timer = None;
        self.step(M::tick, ctx);
    }

    /// An actor that has failed takes nothing more from its mailbox.
    fn step(&mut self, step: impl FnOnce(&mut M, Now) -> Vec<Effect<M::Task>>, ctx: &mut Context<Self>) {
        *self.activity.lock() = Some(Instant::now());
        let effects = step(&mut self.machine, self.dispatcher.now());
        let outcome = self.perform(effects);
        *self.activity.lock() = None;
        match outcome {
            Ok(()) => self.arm_timer(ctx),
            Err(cause) => {
                self.dispatcher.halt(cause);
                ctx.stop();
            }
        }
    }

    /// Performs the effects, and then those that the answers to their tasks cause.
    fn perform(&mut self, mut effects: Vec<Effect<M::Task>>) -> anyhow::Result<()> {
        let mut answers = VecDeque::new();
        loop {
            for effect in effects {
                if let Some(task) = self.dispatcher.perform(effect)? {
                    answers.extend((self.worker)(task)?);
                }
            }
            let Some(answer) = answers.pop_front() else { return Ok(()) };
            effects = self.machine.handle(answer, self.dispatcher.now());
        }
    }

    /// An early tick is harmless, so the timer is only ever moved to an earlier time.
    fn arm_timer(&mut self, ctx: &mut Context<Self>) {
        let Some(deadline) = self.machine.deadline() else { return };
        if self.timer.is_some_and(|(armed, _)| armed <= deadline) {
            return;
        }
        let handle = ctx.run_later(deadline - self.dispatcher.now().time, Self::tick);
        if let Some((_, superseded)) = self.timer.replace((deadline, handle)) {
            ctx.cancel_future(superseded);
        }
    }
}

impl<M: Machine + Unpin + 'static> Actor for MachineActor<M> {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        self.tick(ctx);
    }
}

impl<M: Machine + Unpin + 'static> Handler<Mail<M::Input>> for MachineActor<M> {
    type Result = ();

    fn handle(&mut self, Mail(input): Mail<M::Input>, ctx: &mut Context<Self>) {
        self.step(|machine, now| machine.handle(input, now), ctx);
    }
}
