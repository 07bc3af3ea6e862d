//! What a node tells its operator and its clients.

use sheaf_consensus::Halt;
use sheaf_node_core::{GuardianStatus, Receipts, Report};

use crate::node::{Ending, Node};
use crate::world::Env;
use crate::{Host, Milestone, Violation};

const HOUR_MS: u64 = 3_600_000;

impl Node {
    pub(in crate::node) fn watch_report(&mut self, report: Report, env: &mut Env) {
        let host = self.host;
        match report {
            Report::Receipts(receipts) => self.watch_receipts(&receipts, env),
            Report::Guardian(status) => self.watch_guardian(status, env),
            Report::Equivocation { context, accusation, .. } => {
                env.audit.on_evidence(host, &accusation.evidence, &context.committee)
            }
            Report::BlockDead { context, lane, slot, cause } => {
                env.note(host, Some(slot), || format!("marks lane {lane}, slot {slot} dead: {cause}"));
                self.watch.arrivals.on_dead(lane, slot);
                env.audit.reach(host, Milestone::DeadBlock);
                let validator = Host::at(lane, &context.committee);
                env.audit.blame(validator, Violation::BadBlock { validator, slot, cause });
            }
            Report::Distrusted { key, offence, penalty, .. } => {
                let Some(validator) = self.links.host(&key) else { return };
                env.note(host, None, || format!("distrusts node{validator} for {penalty:?}, for {offence}"));
                env.audit.blame(validator, Violation::HonestDistrusted { validator, accuser: host, offence });
            }
            Report::Requeued(count @ 1..) => {
                env.note(host, None, || format!("requeues {count} transactions"));
                env.audit.reach(host, Milestone::Requeue);
            }
            Report::SlotPastEpoch(slot) => {
                let what = "a slot after its epoch's last";
                env.audit.blame(host, Violation::ForkedLog { validator: host, slot, what });
            }
            Report::Applied { record, .. }
                if record.is_checkpoint && record.time_ms > self.now(env).wall_clock_ms + HOUR_MS =>
            {
                env.audit.reach(host, Milestone::ClockBehind)
            }
            Report::Forwarded(_) => self.watch.forwarded_at = Some(env.now),
            Report::EarlyFrame => env.audit.reach(host, Milestone::EarlyPacket),
            Report::BlockRepaired => env.audit.reach(host, Milestone::Repair),
            Report::EpochOpened { was_behind: true, .. } => env.audit.reach(host, Milestone::EpochCatchUp),
            Report::FetchingSnapshot { manifest, on_disk } => env.note(host, None, || {
                format!("fetches the snapshot of epoch {}, with {on_disk} chunks on disk", manifest.epoch)
            }),
            Report::FalseSnapshot { cause, .. } => {
                env.note(host, None, || format!("has a false snapshot: {cause}"))
            }
            Report::SnapshotStaged => self.ending = Some(Ending::SnapshotStaged),
            Report::SnapshotNotMade(cause) => env
                .audit
                .blame(host, Violation::Unrecoverable { validator: host, cause: format!("{cause:#}") }),
            _ => {}
        }
    }

    fn watch_receipts(&mut self, receipts: &Receipts, env: &mut Env) {
        let segment = &receipts.logged.segment;
        let proposer = env.audit.host_at(segment.epoch, segment.block.lane);
        self.watch.newest_blocks.extend(proposer.map(|proposer| (proposer, segment.block.slot)));
        if !receipts.forwarded.is_empty() {
            env.audit.reach(self.host, Milestone::Forwarded);
        }
        receipts.system().for_each(|(id, _)| _ = self.accepted.remove(&id));
        for (id, outcome) in receipts.outcomes() {
            if let Some(submitted) = self.accepted.remove(&id) {
                env.audit.on_receipt(self.host, (id, outcome.placement), self.log_size());
                let Some(submitted) = submitted else { continue };
                env.audit.on_latency(self.host, submitted, env.now);
                if self.watch.forwarded_at < Some(submitted) {
                    env.audit.on_own_lane_wait(self.host, outcome.placement.slot, submitted, env.now);
                }
            }
        }
    }

    fn watch_guardian(&mut self, status: GuardianStatus, env: &mut Env) {
        match status {
            GuardianStatus::Signing if std::mem::take(&mut self.watch.has_missed_guardian) => {
                env.audit.reach(self.host, Milestone::GuardianReturn)
            }
            GuardianStatus::Signing | GuardianStatus::NotNeeded => {}
            GuardianStatus::NotSigning(reason) => {
                env.note(self.host, None, || format!("finds that its guardian does not sign: {reason}"));
                self.watch.has_missed_guardian = true;
            }
            GuardianStatus::Disowned(contradiction) => {
                self.watch.has_disowned_guardian = true;
                if !self.disk.safety.is_from_backup {
                    env.audit.report(Violation::FalseAlarm { validator: self.host, contradiction });
                }
            }
        }
    }

    pub(in crate::node) fn halt(&mut self, cause: &anyhow::Error, env: &mut Env) {
        env.note(self.host, None, || format!("halts: {cause:#}"));
        match cause.downcast_ref::<Halt>() {
            Some(halt) => env.audit.on_halt(self.host, halt),
            // Even a faulty validator's node runs the honest code, on a disk that works.
            None => env
                .audit
                .report(Violation::Unrecoverable { validator: self.host, cause: format!("{cause:#}") }),
        }
        self.ending = Some(Ending::Halted);
    }
}
