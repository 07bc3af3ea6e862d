//! Checkpoints, and the step from one epoch to the next.

use std::sync::Arc;

use sheaf_types::{AppHash, Checkpoint, Committee, Ed25519Signature, Slot};

use crate::course::Course;
use crate::{AppError, Application, Carry, Ledger, Probations, SlotRecord};

/// A slot is durable, and the application has run it.
#[derive(Clone, Debug)]
pub struct Applied {
    pub slot: Slot,
    /// The epoch's last, once it is known.
    pub last_slot: Option<Slot>,
    pub checkpoint: Option<Executed>,
    /// What the next epoch inherits. It is empty before the last slot.
    pub probations: Probations,
}

/// This node's own result, for its guardian to sign.
#[derive(Clone, Debug)]
pub struct Executed {
    pub checkpoint: Arc<Checkpoint>,
    /// By the execution key, if the node has one.
    pub signature: Option<Ed25519Signature>,
}

impl Ledger {
    /// Whether the epoch's last slot is closed. Nothing more may be appended until [`Ledger::enter`].
    pub fn has_ended(&self) -> bool {
        self.course.progress.last_slot == Some(self.slot)
    }

    /// What the next epoch inherits, once this one has ended. It belongs on disk with the last slot.
    pub fn carry(&self) -> Option<Carry> {
        let slots = self.slot.0 - self.committee.opening().slot.0;
        let window = self.window.0.read();
        self.has_ended().then(|| Carry {
            window_start: window.ids.start(),
            window_slots: window.slots.iter().copied().collect(),
            lane_times_ms: self.lane_times_ms.clone(),
            reputation: self.course.reputation.after(&self.committee, slots, &self.course.progress.tallies),
            probations: self.course.deferral.schedule.by_name(&self.committee),
        })
    }

    /// What to tell consensus of a slot, when `app` has run that slot and no later one.
    pub fn report(
        &self,
        record: &SlotRecord,
        app: &dyn Application,
        execution_seed: Option<&[u8; 32]>,
    ) -> Result<Applied, AppError> {
        let checkpoint = record.is_checkpoint.then(|| self.checkpoint(record, app)).transpose()?;
        let checkpoint = checkpoint.map(|checkpoint| Executed {
            signature: execution_seed
                .map(|seed| Ed25519Signature::new(seed, &checkpoint.execution_message())),
            checkpoint: Arc::new(checkpoint),
        });
        let (slot, last_slot) = (record.end.slot(), record.progress.last_slot);
        let probations = (last_slot == Some(slot)).then(|| record.deferral.schedule.by_name(&self.committee));
        Ok(Applied { slot, last_slot, checkpoint, probations: probations.unwrap_or_default() })
    }

    fn checkpoint(&self, record: &SlotRecord, app: &dyn Application) -> Result<Checkpoint, AppError> {
        let (opening, app_hash) = (self.committee.opening(), AppHash(app.hash()?));
        if app_hash.0.len() > AppHash::MAX_BYTES {
            return Err(format!("its hash has more than {} bytes", AppHash::MAX_BYTES).into());
        }
        let handover = match self.carry().filter(|_| record.end.slot() == self.slot) {
            Some(carry) => {
                Some(self.course.handover(&carry, record.accumulator_root, &app.stakes()?, &self.committee))
            }
            None => None,
        };
        Ok(Checkpoint {
            genesis: opening.genesis,
            epoch: opening.state.epoch,
            opened_by: opening.hash,
            slot: record.end.slot(),
            log_size: record.log_size,
            accumulator_root: record.accumulator_root,
            app_hash,
            time_ms: record.time_ms,
            tips: record.end.tips.iter().map(|tip| tip.id).collect(),
            handover,
        })
    }

    /// Begins the epoch that this ledger's last checkpoint opened.
    pub fn enter(&mut self, committee: Committee) {
        let carry = self.carry().expect("a node enters an epoch only after the last slot of the one before");
        self.course = Course::new(&committee, carry.reputation, &carry.probations);
        self.lane_times_ms = vec![self.time_ms; committee.size()];
        self.committee = committee;
    }
}
