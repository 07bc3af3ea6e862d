//! From deliveries to the log on disk.

use sheaf_ledger::{AppError, Appended, Application, CommittedSlot, Delivery};
use sheaf_types::{Slot, ValidatorIndex};

use super::Node;
use super::disk::Write;
use crate::Milestone;
use crate::timeline::show_value;
use crate::world::Env;

pub(super) struct Stateless;

impl Application for Stateless {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, _: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }
}

impl Node {
    pub(super) fn deliver(&mut self, Delivery { slot, blocks, end }: Delivery, env: &mut Env) {
        for block in blocks {
            let Some(stored) = self.stored(block, env) else { return };
            if self.receipts.on_delivered(block) {
                env.audit.reach(self.me, Milestone::RevivedSlot);
            }
            let body = stored.body();
            let appended = self.ledger.append(slot, block, body.timestamp_ms(), body.transactions());
            env.audit.on_appended(self.me, &appended);
            self.write(Write::Segment(appended), env);
        }
        let Some(end) = end else {
            env.note(self.me, Some(slot), || format!("delivers part of slot {slot}"));
            if self.replica.status().decided < slot {
                env.audit.reach(self.me, Milestone::PartialCommit);
            }
            return;
        };
        env.note(self.me, Some(slot), || {
            let ranking: Vec<_> = end.ranking.iter().map(|validator| validator.0).collect();
            format!("delivers {} of {}, ranked {ranking:?}", show_value(&end.value), end.decided_at)
        });
        let record = self.ledger.close_slot(end);
        env.audit.on_slot_end(self.me, &record);
        self.write(Write::SlotEnd(record), env);
    }

    /// The segment is durable, so clients can be told.
    pub(super) fn on_committed(&mut self, appended: &Appended, env: &mut Env) {
        for id in appended.segment.ids.iter().chain(appended.copies.iter().map(|(id, _)| id)) {
            if let Some(timed_from) = self.accepted.remove(id) {
                let latency = timed_from.map(|accepted| env.now - accepted);
                env.audit.on_client_told(self.me, appended.segment.end_index(), latency);
            }
        }
    }

    pub fn applied(&self) -> Slot {
        self.disk.applied()
    }

    /// The slot of the last delivered block in a lane.
    pub fn tip(&self, lane: ValidatorIndex) -> Slot {
        self.disk.slots.last().map_or(Slot::GENESIS, |record| record.end.tips[lane.as_usize()].slot)
    }

    pub fn log_size(&self) -> u64 {
        self.disk.slots.last().map_or(0, |record| record.log_size)
    }

    /// How many of the transactions that it has accepted since it started are not in its log.
    pub fn uncommitted(&self) -> usize {
        self.accepted.len()
    }
}
