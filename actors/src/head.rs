//! How far this node has got, for the API.

use std::sync::Arc;

use sheaf_ledger::{Probations, SlotRecord};
use sheaf_node_core::EpochContext;
use sheaf_types::{CertifiedCheckpoint, Charter, Committee, Slot, ValidatorIndex};

#[derive(Clone)]
pub struct Head {
    /// The executor's epoch, and this node's number in it.
    pub committee: Committee,
    pub me: ValidatorIndex,
    /// How many log entries are durable. It can run ahead of `applied` by part of a slot.
    pub log_size: u64,
    /// The last slot of this epoch that the application has run.
    pub applied: Option<Arc<SlotRecord>>,
    /// The next epoch's charter as of `applied`.
    pub draft: Arc<Charter>,
    /// The validators whose lanes are deferred. Unlike `applied`, this is kept from one epoch into the next.
    pub deferred: Probations,
    /// The newest checkpoint that is certified and on disk.
    pub checkpoint: Option<Arc<CertifiedCheckpoint>>,
}

impl Head {
    /// The node's first reports bring the log's size and the checkpoint.
    pub(crate) fn new(context: &EpochContext, applied: Option<Arc<SlotRecord>>, draft: Arc<Charter>) -> Self {
        let (committee, me) = (context.committee.clone(), context.me);
        let deferred =
            applied.as_ref().map(|record| Self::deferred_after(record, &committee)).unwrap_or_default();
        Self { committee, me, log_size: 0, applied, draft, deferred, checkpoint: None }
    }

    pub(crate) fn deferred_after(record: &SlotRecord, committee: &Committee) -> Probations {
        let serving = record.deferral.schedule.serving();
        serving.map(|(lane, probation)| (committee.name(lane).to_owned(), *probation)).collect()
    }

    /// Returns the last applied slot, and the log's size after it.
    pub fn position(&self) -> (Slot, u64) {
        let opening = self.committee.opening();
        self.applied
            .as_ref()
            .map_or((opening.slot, opening.tree.size), |record| (record.end.slot(), record.log_size))
    }

    pub fn is_validator(&self) -> bool {
        self.committee.contains(self.me)
    }
}
