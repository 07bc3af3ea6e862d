//! The one writer of the database. Whatever arrives while it syncs shares the next sync.

use std::mem::take;
use std::time::Duration;

use sheaf_consensus::Record;
use sheaf_types::Time;

use crate::{Effects, Envelope, Machine, Now, Report, Write, WriterInput};

/// A write that no client waits for is kept this long, so that it can share the sync of one that a client does.
const LINGER: Duration = Duration::from_millis(10);

type Out = Effects<Vec<Write>>;

/// Its task is to make a batch durable, all or none of it, and to answer with [`WriterInput::Committed`].
#[derive(Default)]
pub struct Writer {
    queued: Vec<Write>,
    /// These follow the queued writes.
    after_queued: Sequel,
    flush: Flush,
    /// These follow the batch that is being written.
    after_batch: Option<Sequel>,
}

/// When the queued writes go to the disk.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Flush {
    #[default]
    NotNeeded,
    At(Time),
    /// A [`WriterInput::Flush`] is in the mailbox, behind any writes that may join the batch.
    OnItsWay,
}

/// What may happen once some writes are durable.
#[derive(Default)]
struct Sequel {
    reports: Vec<Report>,
    envelopes: Vec<Envelope>,
}

impl Machine for Writer {
    type Input = WriterInput;
    type Task = Vec<Write>;

    fn on_input(&mut self, input: WriterInput, now: Now, out: &mut Out) -> anyhow::Result<()> {
        match input {
            WriterInput::Queue { writes, then } => {
                if writes.is_empty() || !writes.iter().all(can_linger) {
                    self.flush_soon(out);
                } else if self.flush == Flush::NotNeeded {
                    self.flush = Flush::At(now.time + LINGER);
                }
                self.after_queued.envelopes.extend(then.map(|envelope| *envelope));
                for write in writes {
                    if let Write::Consensus(_, Record::Checkpoint(certified)) = &write {
                        self.after_queued.reports.push(Report::CheckpointStored(certified.clone()));
                    }
                    self.queued.push(write);
                }
            }
            // A batch that was never confirmed may be lost, and nothing may be written after a gap.
            WriterInput::Flush if self.after_batch.is_some() => {}
            WriterInput::Flush => {
                (self.after_batch, self.flush) = (Some(take(&mut self.after_queued)), Flush::NotNeeded);
                out.task(take(&mut self.queued));
            }
            WriterInput::Committed => {
                let Sequel { reports, envelopes } = self.after_batch.take().unwrap_or_default();
                reports.into_iter().for_each(|report| out.report(report));
                envelopes.into_iter().for_each(|envelope| out.tell(envelope));
            }
        }
        Ok(())
    }

    fn on_tick(&mut self, now: Now, out: &mut Out) -> anyhow::Result<()> {
        if self.deadline().is_some_and(|due| due <= now.time) {
            self.flush_soon(out);
        }
        Ok(())
    }

    fn deadline(&self) -> Option<Time> {
        if let Flush::At(due) = self.flush { Some(due) } else { None }
    }
}

impl Writer {
    fn flush_soon(&mut self, out: &mut Out) {
        if std::mem::replace(&mut self.flush, Flush::OnItsWay) != Flush::OnItsWay {
            out.tell(WriterInput::Flush);
        }
    }
}

/// A slot's log entries follow its decision within moments, and would otherwise wait out a sync of the decision alone.
/// Of the checkpoints, only an epoch's last holds anything up.
fn can_linger(write: &Write) -> bool {
    match write {
        Write::Consensus(_, Record::Decision(_)) => true,
        Write::Consensus(_, Record::Checkpoint(certified)) => certified.checkpoint.handover.is_none(),
        _ => false,
    }
}
