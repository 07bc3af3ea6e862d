//! Decides which old epochs to delete as new ones open.

use std::sync::Arc;

use sheaf_types::Epoch;

use crate::{Database, Effects, Execution, Machine, Now, PrunerInput, Published, Report};

#[derive(Debug, PartialEq, Eq)]
pub enum PruneTask {
    /// Delete the epochs before this one, and answer with [`PrunerInput::Pruned`].
    Prune(Epoch),
    /// Drop the pruned transactions from what version 0.1.0 wrote to the hash index. That rewrites all of it.
    SweepIndex,
}

pub struct Pruner<D> {
    /// This is `None` for an archive.
    retained_epochs: Option<u64>,
    /// The index has no entry before this one, unless it is from before the node started.
    swept_to: u64,
    execution: Published<Execution>,
    database: Arc<D>,
}

impl<D: Database> Machine for Pruner<D> {
    type Input = PrunerInput;
    type Task = PruneTask;

    fn on_input(&mut self, input: PrunerInput, _: Now, out: &mut Effects<PruneTask>) -> anyhow::Result<()> {
        if matches!(input, PrunerInput::EpochOpened)
            && let Some(oldest) = self.oldest_needed()?.filter(|oldest| *oldest > self.database.first_epoch())
        {
            out.task(PruneTask::Prune(oldest));
            return Ok(());
        }
        let first_index = self.database.first_index();
        out.report(Report::Pruned { first_index });
        // Waiting until a third of the index is stale keeps the cost for each entry constant.
        if 2 * (first_index - self.swept_to) > self.database.log_size()? - first_index {
            out.task(PruneTask::SweepIndex);
            self.swept_to = first_index;
        }
        Ok(())
    }

    /// The only tick is the first, which makes up for an epoch that opened just before a restart.
    fn on_tick(&mut self, now: Now, out: &mut Effects<PruneTask>) -> anyhow::Result<()> {
        self.on_input(PrunerInput::EpochOpened, now, out)
    }
}

impl<D: Database> Pruner<D> {
    pub(crate) fn new(
        retained_epochs: Option<u64>,
        execution: Published<Execution>,
        database: Arc<D>,
    ) -> Self {
        Self { retained_epochs, swept_to: database.first_index(), execution, database }
    }

    /// Returns the oldest epoch that the operator or the application wants kept, or `None` if they want all.
    fn oldest_needed(&self) -> anyhow::Result<Option<Epoch>> {
        let (database, needed) = (&self.database, self.execution.get().retain_from);
        let Some(retained) = self.retained_epochs.filter(|_| needed > 0) else { return Ok(None) };
        let mut oldest = database.current_opening()?.state.epoch - retained;
        while oldest > database.first_epoch() && database.expect_opening(oldest)?.slot.0 >= needed {
            oldest = oldest - 1;
        }
        Ok(Some(oldest))
    }
}
