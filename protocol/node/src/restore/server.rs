//! Serves epoch-ending checkpoints and snapshots to nodes that are far behind.

use std::sync::Arc;
use std::time::Duration;

use sheaf_consensus::{Offer, RestoreMessage, SnapshotCache};
use sheaf_types::{Epoch, Time, encoded_size};

use crate::snapshot::Body;
use crate::throttle::Throttle;
use crate::{
    Database, Effects, Execution, Machine, NetworkCommand, Now, Published, Report, RestoreFrame, ServerInput,
};

const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

type Out = Effects<Epoch>;

/// Its task is to start making an epoch's snapshot in the background, and to send [`ServerInput::Made`] later.
pub struct SnapshotServer<D> {
    /// This is `None` if the application takes no snapshots.
    cache: Option<SnapshotCache<Box<dyn Body>>>,
    next_sweep: Time,
    throttle: Throttle<RestoreFrame>,
    execution: Published<Execution>,
    database: Arc<D>,
}

impl<D: Database> Machine for SnapshotServer<D> {
    type Input = ServerInput;
    type Task = Epoch;

    fn on_input(&mut self, input: ServerInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match (input, &mut self.cache) {
            (ServerInput::Frame(frame), _) => self.serve(frame, now.time, out)?,
            (ServerInput::Made(Ok(made)), Some(cache)) => cache.on_made(made, now.time),
            (ServerInput::Made(Err(error)), Some(cache)) => {
                out.report(Report::SnapshotNotMade(error));
                cache.on_failed(now.time);
            }
            (ServerInput::Made(_), None) => {}
        }
        Ok(())
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        self.next_sweep = now.time + SWEEP_INTERVAL;
        self.cache.iter_mut().for_each(|cache| cache.sweep(now.time));
        self.throttle.take_due(now.time).into_iter().try_for_each(|frame| self.serve(frame, now.time, out))
    }

    fn deadline(&self) -> Option<Time> {
        Some(self.throttle.deadline().map_or(self.next_sweep, |due| due.min(self.next_sweep)))
    }
}

impl<D: Database> SnapshotServer<D> {
    pub(crate) fn new(
        has_snapshots: bool,
        serve_rate: u64,
        execution: Published<Execution>,
        database: Arc<D>,
    ) -> Self {
        let (cache, throttle) = (has_snapshots.then(SnapshotCache::default), Throttle::new(serve_rate));
        Self { cache, next_sweep: Time::default(), throttle, execution, database }
    }

    fn serve(&mut self, frame: RestoreFrame, now: Time, out: &mut Out) -> anyhow::Result<()> {
        let Some(frame) = self.throttle.admit(frame.from, frame, now, out) else { return Ok(()) };
        let message = match RestoreMessage::decode(&frame.bytes) {
            Some(RestoreMessage::GetEnds(from)) => {
                RestoreMessage::ends(from, self.database.first_epoch(), self.database.as_ref())?
            }
            Some(RestoreMessage::GetManifest(epoch)) => self.offer(epoch, now, out),
            Some(RestoreMessage::GetChunk { epoch, index }) => {
                match self.cache.as_mut().and_then(|cache| cache.body(epoch, index, now)) {
                    Some(body) => RestoreMessage::Chunk { index, bytes: body.chunk(index)?.into() },
                    // A peer that asks for a snapshot that has been dropped is told how it stands now.
                    None => self.offer(epoch, now, out),
                }
            }
            _ => {
                out.discard("malformed");
                return Ok(());
            }
        };
        self.throttle.charge(frame.from, encoded_size(&message), now);
        out.network(NetworkCommand::Restore { to: frame.from, message });
        Ok(())
    }

    fn offer(&mut self, epoch: Epoch, now: Time, out: &mut Out) -> RestoreMessage {
        let Some(cache) = &mut self.cache else { return RestoreMessage::Manifest(Offer::Absent(epoch)) };
        let (offer, is_to_be_made) = cache.offer(epoch, self.execution.get().epoch, now);
        if is_to_be_made {
            out.task(epoch);
        }
        RestoreMessage::Manifest(offer)
    }
}
