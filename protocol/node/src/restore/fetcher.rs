//! Runs the restorer: feeds it the node's position and its peers' answers, and has what it fetches kept.

use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{
    ReplicaStatus, RestoreAction, RestoreEvent, RestoreMessage, RestoreProgress, Restorer,
};
use sheaf_types::{Epoch, Time};

use crate::{
    Database, Effects, EpochContext, Execution, FetcherInput, Machine, NetworkCommand, Now, Published,
    Report, StagingTask,
};

const POLL_INTERVAL: Duration = Duration::from_millis(250);

type Out = Effects<StagingTask>;

pub struct SnapshotFetcher<D> {
    pub(crate) context: Arc<EpochContext>,
    pub(crate) restorer: Restorer,
    /// The epoch of the snapshot in the staging folder, whole or not.
    pub(crate) staged: Option<Epoch>,
    /// The newest epoch whose validators are being dialled.
    pub(crate) dialled: Epoch,
    /// This is `None` once a snapshot is verified. The node is then stopping, and the files must stay as they are.
    pub(crate) next_poll: Option<Time>,
    pub(crate) progress: Published<RestoreProgress>,
    pub(crate) replica: Published<ReplicaStatus>,
    pub(crate) execution: Published<Execution>,
    pub(crate) database: Arc<D>,
}

impl<D: Database> Machine for SnapshotFetcher<D> {
    type Input = FetcherInput;
    type Task = StagingTask;

    fn on_input(&mut self, input: FetcherInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            _ if self.next_poll.is_none() => {}
            FetcherInput::Enter(context) => self.enter(context, now.time, out)?,
            FetcherInput::Frame(frame) => match RestoreMessage::decode(&frame.bytes) {
                Some(message) => {
                    self.step(RestoreEvent::Message { from: frame.from, message }, now.time, out)?
                }
                None => out.discard("malformed"),
            },
            FetcherInput::Found { manifest, chunks } => {
                out.report(Report::FetchingSnapshot { manifest, on_disk: chunks.len() });
                self.step(RestoreEvent::Found(chunks), now.time, out)?;
            }
            FetcherInput::Verified(_, Ok(())) => {
                self.next_poll = None;
                out.report(Report::SnapshotStaged);
            }
            FetcherInput::Verified(epoch, Err(cause)) => {
                out.report(Report::FalseSnapshot { epoch, cause });
                self.step(RestoreEvent::Invalid, now.time, out)?;
            }
        }
        Ok(())
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        if self.next_poll.is_none_or(|due| now.time < due) {
            return Ok(());
        }
        self.next_poll = Some(now.time + POLL_INTERVAL);
        let poll = RestoreEvent::Poll {
            applied: self.execution.get().applied,
            is_left_behind: self.replica.get().is_epoch_over,
            peers: self.context.roster.read().connected().collect(),
        };
        self.step(poll, now.time, out)
    }

    fn deadline(&self) -> Option<Time> {
        self.next_poll
    }
}

impl<D: Database> SnapshotFetcher<D> {
    /// Returns how far restoring has got, which is renewed after each step.
    pub fn progress(&self) -> Published<RestoreProgress> {
        self.progress.clone()
    }

    fn enter(&mut self, context: Arc<EpochContext>, now: Time, out: &mut Out) -> anyhow::Result<()> {
        // Joining an epoch dials its validators alone.
        let epoch = context.epoch();
        (self.dialled, self.context) = (epoch, context);
        self.step(RestoreEvent::Entered(self.context.committee.clone()), now, out)?;
        // Replay has got there first.
        if self.restorer.newest().epoch() == epoch && self.staged <= Some(epoch) {
            self.staged = None;
            out.task(StagingTask::Clear);
        }
        Ok(())
    }

    fn step(&mut self, event: RestoreEvent, now: Time, out: &mut Out) -> anyhow::Result<()> {
        let actions = self.restorer.handle(event, now);
        self.progress.replace(self.restorer.progress());
        actions.into_iter().try_for_each(|action| self.perform(action, out))?;
        // The validators of this node's own epoch may all be gone.
        let newest = self.restorer.newest();
        if newest.epoch() > self.dialled {
            self.dialled = newest.epoch();
            out.network(NetworkCommand::Dial(vec![newest.clone(), self.context.committee.clone()]));
        }
        Ok(())
    }

    fn perform(&mut self, action: RestoreAction, out: &mut Out) -> anyhow::Result<()> {
        match action {
            RestoreAction::Send { to, message } => out.network(NetworkCommand::Restore { to, message }),
            RestoreAction::KeepEnds { ends, is_first } => out.task(StagingTask::KeepEnds { ends, is_first }),
            RestoreAction::Begin(manifest) => {
                self.staged = Some(manifest.epoch);
                out.task(StagingTask::Begin(manifest));
            }
            RestoreAction::KeepChunk { index, bytes } => out.task(StagingTask::KeepChunk { index, bytes }),
            RestoreAction::Verify(epoch) => out.task(StagingTask::Verify(epoch)),
            RestoreAction::Stranded(_) if self.is_waiting_for_application()? => {}
            RestoreAction::Stranded(epoch) => out.report(Report::Stranded(epoch)),
            RestoreAction::Halt(cause) => return Err(cause.into()),
        }
        Ok(())
    }

    /// Says whether the node is stuck for its own application's sake, and not for want of a peer.
    fn is_waiting_for_application(&self) -> anyhow::Result<bool> {
        Ok(self.database.last_record()?.is_some_and(|last| last.end.slot() > self.execution.get().applied))
    }
}
