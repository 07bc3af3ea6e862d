//! The one writer of the database. Whatever arrives while it syncs shares the next sync.

use std::mem::take;

use sheaf_consensus::Record;

use crate::{Effects, Envelope, Machine, Now, Report, Write, WriterInput};

/// Its task is to make a batch durable, all or none of it, and to answer with [`WriterInput::Committed`].
#[derive(Default)]
pub struct Writer {
    queued: Vec<Write>,
    /// These follow the queued writes. Until a flush is on its way, this is `None`.
    after_queued: Option<Sequel>,
    /// These follow the batch that is being written.
    after_batch: Option<Sequel>,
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

    fn on_input(&mut self, input: WriterInput, _: Now, out: &mut Effects<Vec<Write>>) -> anyhow::Result<()> {
        match input {
            WriterInput::Queue { writes, then } => {
                let sequel = self.after_queued.get_or_insert_with(|| {
                    out.tell(WriterInput::Flush);
                    Sequel::default()
                });
                sequel.envelopes.extend(then.map(|envelope| *envelope));
                for write in writes {
                    if let Write::Consensus(_, Record::Checkpoint(certified)) = &write {
                        sequel.reports.push(Report::CheckpointStored(certified.clone()));
                    }
                    self.queued.push(write);
                }
            }
            // A batch that was never confirmed may be lost, and nothing may be written after a gap.
            WriterInput::Flush if self.after_batch.is_some() => {}
            WriterInput::Flush => {
                self.after_batch = self.after_queued.take();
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
}
