//! Clients, which submit transactions at random times.

use std::time::Duration;

use bytes::Bytes;
use sheaf_consensus::{Packet, SyncMessage};
use sheaf_types::{Parameters, TxId};

use super::World;
use super::agenda::Due;
use super::phases::Phase;
use crate::Host;
use crate::chance::between;
use crate::node::Input;
use crate::scenario::MIN_TRANSACTION_BYTES;

/// One transaction in this many is sent again, at once or within half of the deduplication window.
const COPIED_ONE_IN: u8 = 32;

impl World {
    pub(super) fn plan_client(&mut self, machine: usize) {
        // Uniform gaps need no logarithm, whose last bit could differ between platforms.
        if let Some(longest) = Duration::from_secs(2).checked_div(self.env.scenario.transactions_per_second) {
            let at = self.env.now + between(&mut self.env.rng, Duration::from_nanos(1), longest);
            self.env.agenda.add(at, Due::Client(machine));
        }
    }

    pub(super) fn submit(&mut self, machine: usize) {
        if self.phase >= Phase::Draining {
            return;
        }
        self.transactions_made += 1;
        let mut transaction = vec![0; self.env.scenario.transaction_bytes];
        transaction[..MIN_TRANSACTION_BYTES].copy_from_slice(&self.transactions_made.to_le_bytes());
        let transaction = Bytes::from(transaction);
        self.tell_machine(machine, Input::Transaction(transaction.clone()));

        // With a very short window a copy may rightly commit again.
        let Parameters { dedup_window, dedup_max_ids, delta, .. } = self.env.scenario.parameters;
        let has_long_memory =
            dedup_window >= 64 * delta && dedup_max_ids >= Parameters::default().dedup_max_ids;
        let other = self.env.rng.usize(..self.env.scenario.hosts());
        let one_in = if self.env.scenario.outlasts_window() { COPIED_ONE_IN / 8 } else { COPIED_ONE_IN };
        if has_long_memory && self.env.rng.u8(..one_in) == 0 {
            let longest =
                self.env.rng.choice([Duration::ZERO, 8 * delta, dedup_window / 2]).unwrap_or_default();
            let at = self.env.now + between(&mut self.env.rng, Duration::ZERO, longest);
            self.env.agenda.add(at, Due::Retry(other, transaction));
        }
        if self.env.rng.u8(..COPIED_ONE_IN) == 0 {
            self.forward_an_invalid_transaction(self.machines[machine].owner);
        }
        self.plan_client(machine);
    }

    pub(super) fn retry(&mut self, machine: usize, transaction: Bytes) {
        if self.phase < Phase::Draining {
            self.env.audit.on_copied(TxId::of(&transaction));
            self.tell_machine(machine, Input::Copy(transaction));
        }
    }

    /// A faulty node forwards what no honest node would have accepted, and only CheckTx can keep it out.
    fn forward_an_invalid_transaction(&mut self, to: Host) {
        let Some(from) = self.env.cast.faulty().next().filter(|from| *from != to) else { return };
        let transaction = (self.transactions_made | u64::MAX << 56).to_le_bytes().to_vec();
        let (packet, committee) = (
            Packet::Sync(SyncMessage::Forward(vec![transaction.into()])),
            self.env.audit.newest_committee().clone(),
        );
        self.env.send(from, &[to], (committee.epoch(), &packet), &committee, Duration::ZERO);
    }
}
