//! What the machines have reported, and when.

use std::time::Duration;

use sheaf_consensus::Participation;
use sheaf_types::{Epoch, Time};

use super::{Waits, stall_limit};
use crate::{GuardianStatus, Report};

/// A driver shows it every report. It is kept apart from the machines, so that it can be read while they are stuck.
#[derive(Clone, Default)]
pub struct Milestones {
    /// This is `None` until a slot is applied after the start.
    pub applied_at: Option<Time>,
    /// When slots last began to be applied without a break, or the node last caught up or began to sign.
    pub steady_since: Time,
    pub certified_at: Time,
    pub own_block_at: Time,
    /// Ledger time, and when it last moved.
    pub ledger_time: (u64, Time),
    /// Why this validator's guardian is not signing.
    pub not_signing: Option<String>,
    /// The last request that a signing guardian refused, and when.
    pub refusal: Option<(String, Time)>,
    /// The epoch that no peer serves, until another slot is applied.
    pub stranded: Option<Epoch>,
    pub participation: Participation,
    pub waits: Waits,
}

impl Milestones {
    pub fn note(&mut self, report: &Report, idle_interval: Duration, now: Time) {
        match report {
            Report::Applied { context, record } => {
                let stall_limit = stall_limit(idle_interval, context.committee.parameters());
                if self.applied_at.replace(now).is_none_or(|before| now - before > stall_limit) {
                    self.steady_since = now;
                }
                if record.time_ms != self.ledger_time.0 {
                    self.ledger_time = (record.time_ms, now);
                }
                self.stranded = None;
            }
            Report::ReplicaChanged { before, after } if before.is_syncing && !after.is_syncing => {
                self.steady_since = now
            }
            Report::Receipts(receipts) if receipts.is_own => self.own_block_at = now,
            Report::CheckpointStored(_) => self.certified_at = now,
            Report::Guardian(status) => {
                let reason = match status {
                    GuardianStatus::Signing | GuardianStatus::NotNeeded => None,
                    GuardianStatus::NotSigning(reason) => Some(reason.clone()),
                    GuardianStatus::Disowned(contradiction) => Some(contradiction.to_string()),
                };
                let was_absent = std::mem::replace(&mut self.not_signing, reason).is_some();
                // Until it could propose, a node's blocks are not being omitted.
                if was_absent || *status != GuardianStatus::Signing {
                    self.own_block_at = now;
                }
            }
            Report::EpochOpened { has_new_validators, .. } => {
                self.participation = Participation::default();
                self.own_block_at = if *has_new_validators { now } else { self.own_block_at };
            }
            Report::GuardianRefused { refusal, is_out_of_step: false } => {
                self.refusal = Some((refusal.to_string(), now))
            }
            Report::Stranded(epoch) => self.stranded = Some(*epoch),
            Report::Surveyed(participation) => self.participation = participation.clone(),
            Report::SlotTimed { context, timing } => self.waits.record(timing, &context.committee, now),
            _ => {}
        }
    }
}
