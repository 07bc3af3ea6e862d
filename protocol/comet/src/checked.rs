//! The transactions that CheckTx has accepted on this node, and that no block has run yet.
//!
//! An application checks each against a state that holds the effects of those before it, and resets that state at
//! every Commit. So all of them must be checked again, in order, before any new one. The set also says how many of
//! them this node's lane may carry, so that it has at most a block's worth on its way.

use std::collections::{BTreeMap, HashMap};

use bytes::Bytes;
use sheaf_types::TxId;

use crate::backlog::BOOKKEEPING_BYTES;
use crate::{Limits, sdk_gas_limit};

/// Why no block could ever hold a transaction. The words are CometBFT's, as clients look for them.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Oversized {
    #[error("Tx too large. Max size is {most}, but got {size}")]
    Bytes { size: u64, most: u64 },
    #[error("gas wanted {wanted} is greater than max gas {most}")]
    Gas { wanted: u64, most: u64 },
}

struct Entry {
    id: TxId,
    bytes: Bytes,
    gas_wanted: u64,
    /// The lane may carry it, or has.
    is_released: bool,
    /// The application refuses it now, but it is on its way and still takes room.
    is_refused: bool,
    /// It was in no mempool at the last look. Once may be because it had only just been checked.
    is_astray: bool,
}

pub struct CheckedSet {
    /// These are numbered in the order in which they were accepted.
    entries: BTreeMap<u64, Entry>,
    numbers: HashMap<TxId, u64>,
    next_number: u64,
    /// The entries from this number on have not been checked since the last Commit.
    stale_from: u64,
    limits: Limits,
    /// Where nothing queues what overflows a block, each of this many lanes may fill only its part.
    lanes: u64,
    has_backlog: bool,
    total_bytes: u64,
    /// These are the bytes and the gas of the released entries.
    released: (u64, u128),
}

impl CheckedSet {
    /// `has_backlog` says whether the chain makes what overflows a height wait for the next.
    pub fn new(limits: Limits, has_backlog: bool) -> Self {
        let (entries, numbers, released) = Default::default();
        Self {
            entries,
            numbers,
            next_number: 0,
            stale_from: 0,
            limits,
            lanes: 1,
            has_backlog,
            total_bytes: 0,
            released,
        }
    }

    pub fn set_limits(&mut self, limits: Limits, lanes: usize) {
        let before = std::mem::replace(&mut self.lanes, lanes.max(1) as u64);
        self.limits = limits;
        if before != self.lanes {
            let costs = self.entries.values().filter(|entry| entry.is_released).map(|entry| self.cost(entry));
            self.released = costs.fold((0, 0), |sum, cost| (sum.0 + cost.0, sum.1 + cost.1));
        }
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// Returns how many transactions it holds, and their bytes.
    pub fn size(&self) -> (usize, u64) {
        (self.entries.len(), self.total_bytes)
    }

    pub fn accepts(&self, id: &TxId) -> bool {
        self.entry(id).is_some_and(|entry| !entry.is_refused)
    }

    pub fn transactions(&self) -> impl Iterator<Item = (TxId, &Bytes)> {
        self.entries.values().filter(|entry| !entry.is_refused).map(|entry| (entry.id, &entry.bytes))
    }

    /// Refuses a transaction that no block could hold.
    pub fn screen(&self, transaction: &[u8], gas_wanted: u64) -> Result<(), Oversized> {
        match (Limits::size_of(transaction), self.limits) {
            (size, Limits { bytes: most, .. }) if size > most => Err(Oversized::Bytes { size, most }),
            (_, Limits { gas: Some(most), .. }) if gas_wanted > most => {
                Err(Oversized::Gas { wanted: gas_wanted, most })
            }
            _ => Ok(()),
        }
    }

    /// Adds a transaction that has just passed CheckTx.
    pub fn insert(&mut self, id: TxId, bytes: Bytes, gas_wanted: u64) {
        let was_released = self.entry(&id).is_some_and(|entry| entry.is_released);
        self.remove(&id);
        if !self.has_stale() {
            self.stale_from = self.next_number + 1;
        }
        self.total_bytes += bytes.len() as u64;
        self.numbers.insert(id, self.next_number);
        let entry = Entry { id, bytes, gas_wanted, is_released: false, is_refused: false, is_astray: false };
        self.entries.insert(self.next_number, entry);
        self.next_number += 1;
        if was_released {
            self.mark_released(&id);
        }
    }

    pub fn remove(&mut self, id: &TxId) {
        let Some(entry) = self.numbers.remove(id).and_then(|number| self.entries.remove(&number)) else {
            return;
        };
        self.total_bytes -= entry.bytes.len() as u64;
        if entry.is_released {
            let (bytes, gas) = self.cost(&entry);
            self.released = (self.released.0 - bytes, self.released.1 - gas);
        }
    }

    /// Forgets those that `is_known` denies twice in a row, as the mempool did not take them after all.
    pub fn sweep(&mut self, is_known: impl Fn(&TxId) -> bool) {
        let mut gone = Vec::new();
        for entry in self.entries.values_mut() {
            let was_astray = std::mem::replace(&mut entry.is_astray, !is_known(&entry.id));
            gone.extend((was_astray && entry.is_astray).then_some(entry.id));
        }
        gone.iter().for_each(|id| self.remove(id));
    }

    pub fn ids(&self) -> Vec<TxId> {
        self.entries.values().map(|entry| entry.id).collect()
    }

    /// The application has reset the state that it checks against.
    pub fn on_commit(&mut self) {
        self.stale_from = 0;
        // PrepareProposal may have let later ones out first, and those will run first.
        if !self.entries.values().is_sorted_by_key(|entry| !entry.is_released) {
            let mut entries: Vec<Entry> = std::mem::take(&mut self.entries).into_values().collect();
            entries.sort_by_key(|entry| !entry.is_released);
            self.numbers = entries.iter().map(|entry| entry.id).zip(0..).collect();
            self.entries = (0..).zip(entries).collect();
        }
    }

    pub fn has_stale(&self) -> bool {
        self.entries.range(self.stale_from..).next().is_some()
    }

    /// Returns the next transactions to check again: one at least, and otherwise `max_bytes` with `framing` for each.
    pub fn take_stale(&mut self, max_bytes: usize, framing: usize) -> Vec<(TxId, Bytes)> {
        let (mut taken, mut bytes) = (Vec::new(), 0);
        for (number, entry) in self.entries.range(self.stale_from..) {
            bytes += entry.bytes.len() + framing;
            if bytes > max_bytes && !taken.is_empty() {
                break;
            }
            self.stale_from = number + 1;
            taken.extend((!entry.is_refused).then(|| (entry.id, entry.bytes.clone())));
        }
        taken
    }

    /// Takes the application's refusal of a transaction that the mempool could not call back.
    pub fn mark_refused(&mut self, id: &TxId) {
        self.entry_mut(id).into_iter().for_each(|entry| entry.is_refused = true);
    }

    /// Lets the lane carry a transaction, if it has room. An idle lane has room for any one.
    pub fn try_release(&mut self, id: &TxId) -> bool {
        let Some(entry) = self.entry(id).filter(|entry| !entry.is_released) else { return true };
        let has_room = self.released == (0, 0) || self.has_room_for(self.cost(entry));
        if has_room {
            self.mark_released(id);
        }
        has_room
    }

    /// Says whether the lane has room for every transaction here at once.
    pub fn has_room_for_all(&self) -> bool {
        let costs = self.entries.values().filter(|entry| !entry.is_released).map(|entry| self.cost(entry));
        self.has_room_for(costs.fold((0, 0), |sum, cost| (sum.0 + cost.0, sum.1 + cost.1)))
    }

    /// Releases the rest in order for as long as the lane has room, and says whether that was all.
    pub fn try_release_all(&mut self) -> bool {
        let held = self.entries.values().filter(|entry| !entry.is_released).map(|entry| entry.id);
        held.collect::<Vec<_>>().iter().all(|id| self.try_release(id))
    }

    pub fn is_released(&self, id: &TxId) -> bool {
        self.entry(id).is_some_and(|entry| entry.is_released)
    }

    fn has_room_for(&self, (bytes, gas): (u64, u128)) -> bool {
        self.limits.admits(self.released.0 + bytes, (self.released.1 + gas).try_into().unwrap_or(u64::MAX))
    }

    fn mark_released(&mut self, id: &TxId) {
        let Some((bytes, gas)) = self.entry(id).map(|entry| self.cost(entry)) else { return };
        self.released = (self.released.0 + bytes, self.released.1 + gas);
        self.entry_mut(id).into_iter().for_each(|entry| entry.is_released = true);
    }

    /// What the backlog does not meter counts once for each lane, so that all lanes together stay within a block.
    fn cost(&self, entry: &Entry) -> (u64, u128) {
        let gas_is_metered = self.has_backlog && sdk_gas_limit(&entry.bytes) >= Some(entry.gas_wanted);
        let size = Limits::size_of(&entry.bytes);
        let bytes = if self.has_backlog { size + BOOKKEEPING_BYTES } else { size * self.lanes };
        (bytes, u128::from(entry.gas_wanted) * u128::from(if gas_is_metered { 1 } else { self.lanes }))
    }

    fn entry(&self, id: &TxId) -> Option<&Entry> {
        self.entries.get(self.numbers.get(id)?)
    }

    fn entry_mut(&mut self, id: &TxId) -> Option<&mut Entry> {
        self.entries.get_mut(self.numbers.get(id)?)
    }
}
