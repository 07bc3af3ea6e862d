//! An application that notices any slot that it is given twice, out of order or not at all.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sheaf_ledger::{AppError, Application, CommittedSlot, Snapshots};
use sheaf_node_core::snapshot::{read_record, write_record};
use sheaf_types::Digest;

use super::Fuse;
use crate::Scenario;
use crate::scenario::MIN_TRANSACTION_BYTES;

/// A diverging application goes wrong in one of so many first slots.
const DIVERGES_WITHIN: u64 = 12;
/// An application saves its state at least once in so many slots, and so loses fewer with the power.
const MOST_UNSAVED_SLOTS: u64 = 7;

/// Clones share one state.
#[derive(Clone)]
pub struct App {
    states: Arc<Mutex<States>>,
    saves_every: u64,
    diverges_after: Option<u64>,
    padding: u64,
    fuse: Arc<Fuse>,
}

#[derive(Default)]
struct States {
    live: State,
    saved: State,
    /// The state with which each epoch opened.
    openings: BTreeMap<u64, State>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct State {
    epoch: u64,
    slot: u64,
    log_size: u64,
    /// This depends on every slot's time and transactions, in order.
    history: [u8; 32],
}

impl App {
    pub fn new(scenario: &Scenario, is_diverging: bool, fuse: Arc<Fuse>) -> Self {
        Self {
            states: Arc::default(),
            saves_every: 1 + scenario.seed % MOST_UNSAVED_SLOTS,
            diverges_after: is_diverging.then_some(scenario.seed % DIVERGES_WITHIN),
            padding: scenario.application_bytes,
            fuse,
        }
    }

    /// Says whether the application's CheckTx accepts a transaction.
    pub fn accepts(transaction: &[u8]) -> bool {
        transaction.get(MIN_TRANSACTION_BYTES - 1) != Some(&u8::MAX)
    }

    pub fn lose_power(&self) {
        let mut states = self.states.lock();
        states.live = states.saved;
    }

    fn read_state(&self, snapshot: &mut dyn Read) -> io::Result<State> {
        let (state, mut padding) = (read_record(snapshot)?, Vec::new());
        snapshot.read_to_end(&mut padding)?;
        (padding == vec![0; self.padding as usize]).then_some(state).ok_or(ErrorKind::InvalidData.into())
    }
}

impl State {
    fn hash(&self) -> Vec<u8> {
        Digest::of("sheaf/sim-application", self).0.to_vec()
    }
}

impl Application for App {
    fn last_applied(&self) -> Result<Option<u64>, AppError> {
        Ok(Some(self.states.lock().live.slot))
    }

    fn apply(&mut self, slot: &CommittedSlot<'_>) -> Result<(), AppError> {
        let mut states = self.states.lock();
        let before = states.live;
        if (slot.slot, slot.first_index) != (before.slot + 1, before.log_size) {
            let (index, State { slot, log_size, .. }) = (slot.first_index, before);
            return Err(format!(
                "it was given entry {index} when it had {log_size} entries, after slot {slot}"
            )
            .into());
        }
        if slot.epoch > before.epoch {
            states.openings.insert(slot.epoch, before);
        }
        let serials: Vec<_> =
            slot.transactions.iter().map(|each| each.get(..MIN_TRANSACTION_BYTES)).collect();
        let has_diverged = self.diverges_after.is_some_and(|last| slot.slot > last);
        states.live = State {
            epoch: slot.epoch,
            slot: slot.slot,
            log_size: before.log_size + serials.len() as u64,
            history: Digest::of("sheaf/sim-slot", &(before.history, slot.time_ms, serials, has_diverged)).0,
        };
        if slot.slot.is_multiple_of(self.saves_every) {
            states.saved = states.live;
        }
        Ok(())
    }

    fn query(&self, _: &[u8]) -> Result<Option<Vec<u8>>, AppError> {
        Ok(None)
    }

    fn hash(&self) -> Result<Vec<u8>, AppError> {
        Ok(self.states.lock().live.hash())
    }

    fn retain_from(&self) -> u64 {
        self.states.lock().saved.slot + 1
    }

    fn snapshots(&self) -> Option<Arc<dyn Snapshots>> {
        Some(Arc::new(self.clone()))
    }
}

impl Snapshots for App {
    fn export(&self, epoch: u64, out: &mut dyn Write) -> Result<bool, AppError> {
        let states = self.states.lock();
        // Until an epoch's first slot is applied, the state that it opened with is the live one.
        let live = Some(&states.live).filter(|live| live.epoch + 1 == epoch);
        let Some(state) = live.or(states.openings.get(&epoch)) else { return Ok(false) };
        write_record(out, state)?;
        Ok(out.write_all(&vec![0; self.padding as usize]).map(|()| true)?)
    }

    fn hash(&self, state: &mut dyn Read) -> io::Result<Vec<u8>> {
        self.read_state(state).map(|state| state.hash())
    }

    fn import(&self, _: u64, _: u64, state: &mut dyn Read) -> Result<(), AppError> {
        self.fuse.pass()?;
        let state = self.read_state(state)?;
        *self.states.lock() = States { live: state, saved: state, openings: BTreeMap::new() };
        Ok(())
    }

    fn rewind(&self, _: u64, _: u64) -> Result<(), AppError> {
        Err("only an operator rolls an application back, and none does here".into())
    }
}
