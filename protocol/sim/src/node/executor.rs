//! From deliveries to the log on disk.

use sheaf_consensus::Event;
use sheaf_ledger::{AppError, Appended, Application, CommittedSlot, Delivery, SlotRecord};
use sheaf_safety::ObservedSignature;
use sheaf_types::{Digest, Slot};

use super::Node;
use super::disk::Write;
use crate::timeline::show_value;
use crate::world::{Env, Role};
use crate::{Host, Milestone, Violation};

/// A diverging application goes wrong in one of so many first slots.
const DIVERGES_WITHIN: u64 = 12;

/// An application whose state follows from the log's root, so that it needs no replay.
pub(super) struct Fingerprint(Digest);

impl Fingerprint {
    pub fn after(record: &SlotRecord, host: Host, env: &Env) -> Self {
        let has_diverged = env.cast.role(host) == Role::Diverging
            && record.end.slot().0 > env.scenario.seed % DIVERGES_WITHIN;
        Self(Digest::of("sheaf/sim-application", &(record.accumulator_root, has_diverged)))
    }
}

impl Application for Fingerprint {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(None)
    }

    fn apply(&mut self, _: &CommittedSlot<'_>) -> Result<(), AppError> {
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.0.0.to_vec())
    }
}

impl Node {
    pub(super) fn deliver(&mut self, Delivery { slot, blocks, end }: Delivery, env: &mut Env) {
        if self.ledger.has_ended() {
            let what = "a slot after its epoch's last";
            return env.audit.blame(self.host, Violation::ForkedLog { validator: self.host, slot, what });
        }
        for block in blocks {
            let Some(stored) = self.stored(block, env) else { return };
            if self.term.receipts.on_delivered(block) {
                env.audit.reach(self.host, Milestone::RevivedSlot);
            }
            let body = stored.body();
            let appended = self.ledger.append(slot, block, body.timestamp_ms(), body.transactions());
            env.audit.on_appended(self.host, &appended, self.committee());
            self.write(Write::Segment(appended), env);
        }
        let Some(end) = end else {
            env.note(self.host, Some(slot), || format!("delivers part of slot {slot}"));
            if self.term.replica.status().decided < slot {
                env.audit.reach(self.host, Milestone::PartialCommit);
            }
            return;
        };
        env.note(self.host, Some(slot), || {
            let ranking: Vec<_> = end.ranking.iter().map(|validator| validator.0).collect();
            format!("delivers {} of {}, ranked {ranking:?}", show_value(&end.value), end.decided_at)
        });
        let record = self.ledger.close_slot(end);
        env.audit.on_slot_end(self.host, &record);
        self.write(Write::SlotEnd(record, self.ledger.carry()), env);
    }

    /// The segment is durable, so clients can be told.
    pub(super) fn on_committed(
        &mut self,
        Appended { segment, copies, verdicts, .. }: &Appended,
        env: &mut Env,
    ) {
        self.newest_blocks.insert(Host::at(segment.block.lane, self.committee()), segment.block.slot);
        let skipped = copies.iter().map(|(id, _)| id).chain(verdicts.iter().map(|(id, _)| id));
        for id in segment.ids.iter().chain(skipped) {
            if self.mempool.confirm(id) {
                env.audit.reach(self.host, Milestone::Forwarded);
            }
            if let Some(timed_from) = self.accepted.remove(id) {
                let latency = timed_from.map(|accepted| env.now - accepted);
                env.audit.on_client_told(self.host, segment.end_index(), latency);
            }
        }
    }

    /// The whole slot is durable.
    pub(super) fn apply(&mut self, record: &SlotRecord, env: &mut Env) {
        if let Some(own) = record.end.tips.get(self.term.me.as_usize()) {
            self.examine(&ObservedSignature::Block(*own), env);
        }
        if let Ok(applied) = self.ledger.report(record, &Fingerprint::after(record, self.host, env), None) {
            env.audit.on_applied(self.host, &applied, self.committee(), env.now);
            self.events.push_back(Event::Applied(applied));
        }
        if self.mempool.recall(record.time_ms, self.term.committee.parameters()) {
            self.events.push_back(Event::TransactionsWaiting);
        }
    }

    pub fn applied(&self) -> Slot {
        self.disk.applied()
    }

    /// The slot of a validator's newest block, of those that have committed since this node started.
    pub fn tip(&self, proposer: Host) -> Slot {
        self.newest_blocks.get(&proposer).copied().unwrap_or(Slot::GENESIS)
    }

    pub fn log_size(&self) -> u64 {
        self.disk.slots.last().map_or(0, |record| record.log_size)
    }

    /// How many of the transactions that it has accepted since it started are not in its log.
    pub fn uncommitted(&self) -> usize {
        self.accepted.len()
    }
}
