//! The machines' tasks. Each takes a while, and a power cut meanwhile may or may not undo it.

use std::convert::Infallible;
use std::sync::Arc;

use sheaf_consensus::Manifest;
use sheaf_node_core::snapshot::{self, Body};
use sheaf_node_core::{
    CheckTask, CheckerInput, Effect, Envelope, PruneTask, PrunerInput, Restorable, ServerInput, SignerInput,
    Staging, StagingTask, Write, WriterInput,
};
use sheaf_safety::Request;
use sheaf_types::{Epoch, Time, TxId};

use super::{Input, Node};
use crate::Milestone;
use crate::cpu::Work;
use crate::disk::App;
use crate::world::Env;

macro_rules! tasks {
    ($($name:ident($task:ty),)*) => {
        pub(super) enum Task {
            $($name($task),)*
        }

        $(impl From<$task> for Task {
            fn from(task: $task) -> Self {
                Self::$name(task)
            }
        })*
    };
}

tasks! {
    Commit(Vec<Write>),
    CallGuardian(Arc<[Request]>),
    Check(CheckTask),
    Prune(PruneTask),
    Stage(StagingTask),
    MakeSnapshot(Epoch),
    None(Infallible),
}

impl Task {
    pub fn wrap(effects: Vec<Effect<impl Into<Self>>>) -> Vec<Effect<Self>> {
        effects.into_iter().map(|effect| effect.map_task(Into::into)).collect()
    }
}

impl Node {
    /// Starts a task, and returns when it will be finished.
    pub(super) fn begin(&mut self, task: &Task, env: &mut Env) -> Time {
        match task {
            Task::Commit(writes) if writes.is_empty() => env.now,
            Task::Commit(writes) => {
                let cost = self.meter.as_ref().map(|_| Work::COMMIT.on(writes.iter().map(Write::size).sum()));
                env.cores.run(env.now, cost.unwrap_or_default()) + env.sync_delay()
            }
            Task::CallGuardian(requests) => self.call_guardian(requests, env),
            Task::Check(_) | Task::Prune(_) | Task::Stage(_) => env.now + env.sync_delay(),
            Task::MakeSnapshot(_) | Task::None(_) => env.now,
        }
    }

    /// Finishes a task, and returns the answer if it has one.
    pub(super) fn finish(&mut self, task: Task, env: &mut Env) -> Option<Envelope> {
        self.try_to_finish(task, env).inspect_err(|cause| self.halt(cause, env)).ok().flatten()
    }

    pub(super) fn interrupt_tasks(&mut self, env: &mut Env) {
        for task in self.threads.interrupt() {
            match task {
                Task::Commit(_) | Task::Prune(_) | Task::Stage(_) if env.rng.bool() => {
                    _ = self.finish(task, env)
                }
                Task::Commit(_) => env.audit.reach(self.host, Milestone::LostWrite),
                _ => {}
            }
        }
    }

    fn try_to_finish(&mut self, task: Task, env: &mut Env) -> anyhow::Result<Option<Envelope>> {
        Ok(match task {
            Task::Commit(writes) => {
                self.database().commit(&writes).map(|()| Some(WriterInput::Committed.into()))?
            }
            Task::CallGuardian(_) => Some(SignerInput::Answered(self.hear_guardian(env)).into()),
            Task::Check(task) => Some(CheckerInput::Checked(self.check(&task, env)).into()),
            Task::Prune(PruneTask::Prune(oldest)) => {
                env.note(self.host, None, || format!("prunes the epochs before {oldest}"));
                env.audit.reach(self.host, Milestone::Pruned);
                self.database().prune(oldest).map(|()| Some(PrunerInput::Pruned.into()))?
            }
            Task::Prune(PruneTask::SweepIndex) => None,
            Task::Stage(task) => {
                Staging(self.disk.staging.clone()).perform(task, Some(&self.disk.app))?.map(Into::into)
            }
            Task::MakeSnapshot(epoch) => {
                let (made, done) =
                    (ServerInput::Made(self.make_snapshot(epoch, env)), env.now + env.sync_delay());
                env.wake(self.id, done, Input::Mail(Box::new(made.into())));
                None
            }
            Task::None(never) => match never {},
        })
    }

    /// While processes come and go, the application is sometimes away too.
    fn check(&mut self, task: &CheckTask, env: &mut Env) -> Option<Vec<bool>> {
        if env.cast.stops_guardians && !env.has_settled() && env.rng.u8(..4) == 0 {
            return None;
        }
        let verdicts: Vec<_> =
            task.transactions.iter().map(|transaction| App::accepts(transaction)).collect();
        if verdicts.contains(&false) {
            env.audit.reach(self.host, Milestone::FailedCheck);
        }
        self.watch
            .on_checked(task.occasion, task.transactions.iter().map(|transaction| TxId::of(transaction)));
        Some(verdicts)
    }

    /// A faulty node's snapshot is false, under a manifest that matches it.
    fn make_snapshot(
        &self,
        epoch: Epoch,
        env: &mut Env,
    ) -> anyhow::Result<Option<(Manifest, Box<dyn Body>)>> {
        let mut bytes = Vec::new();
        if !snapshot::export(self.database().as_ref(), &self.disk.app, epoch, &mut bytes)? {
            return Ok(None);
        }
        if env.cast.is_faulty(self.host) {
            let place = env.rng.usize(..bytes.len());
            bytes[place] ^= 1;
        }
        Ok(Some((snapshot::manifest(epoch, &bytes)?, Box::new(bytes))))
    }
}
