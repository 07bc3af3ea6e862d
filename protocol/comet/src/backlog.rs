//! Transactions that are in the log and wait for a height (docs/reference/heights.md, "Gas and bytes").
//!
//! Lanes propose at once, so together they can overfill a height. What does not fit waits here. The lanes share the
//! room by stake, through start-time fair queueing, so none can hold up another's transactions with its own.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::TxId;

use crate::{Limits, sdk_gas_limit};

/// A lane may have this many heights' worth waiting. An honest one has one, or two after a restart.
const HEIGHTS_PER_LANE: u64 = 4;
/// A lane may always have this many bytes waiting, so that lowering `max_bytes` drops nothing that is on its way.
const LEAST_LANE_BYTES: u64 = 4 << 20;
/// This is charged for each transaction on top of its size, so that tiny ones cannot outgrow the bound.
pub(crate) const BOOKKEEPING_BYTES: u64 = 64;
/// Each has a result, so millions of tiny ones would make an answer that no node could read.
const MAX_HEIGHT_TRANSACTIONS: u64 = 100_000;
/// A whole height's room costs this much virtual time, for a lane with all of the stake.
const HEIGHT_COST: u128 = 1 << 32;

/// A log entry that has yet to run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Queued {
    pub index: u64,
    pub id: TxId,
    /// The id stands for these in the chain's digest, which is taken several times a second.
    #[serde(skip)]
    pub bytes: Bytes,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Entry {
    transaction: Queued,
    lane: String,
    /// Entries leave in the order of this virtual time.
    turn: u128,
    /// This is `None` if the lane had too much gas waiting. The entry then gets only the gas that others leave.
    gas: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Account {
    next_turn: u128,
    bytes: u64,
    gas: u128,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Backlog {
    /// These are in the log's order.
    entries: Vec<Entry>,
    accounts: BTreeMap<String, Account>,
    /// This is the turn of the last entry that left.
    now: u128,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn transactions(&self) -> impl Iterator<Item = &Queued> {
        self.entries.iter().map(|entry| &entry.transaction)
    }

    pub fn transactions_mut(&mut self) -> impl Iterator<Item = &mut Queued> {
        self.entries.iter_mut().map(|entry| &mut entry.transaction)
    }

    /// Queues a transaction from a lane that has one part in `parts` of the stake. Gives it back if it will never run.
    pub fn push(&mut self, transaction: Queued, lane: &str, parts: u32, limits: Limits) -> Option<Queued> {
        let (size, account) =
            (Limits::size_of(&transaction.bytes), self.accounts.entry(lane.into()).or_default());
        let most_bytes = (HEIGHTS_PER_LANE * limits.bytes).max(LEAST_LANE_BYTES);
        if size > limits.bytes || account.bytes + size + BOOKKEEPING_BYTES > most_bytes {
            return Some(transaction);
        }
        let wanted = sdk_gas_limit(&transaction.bytes).unwrap_or(0);
        let gas = match limits.gas {
            Some(most) if wanted > most || account.gas >= u128::from(HEIGHTS_PER_LANE) * u128::from(most) => {
                None
            }
            _ => Some(wanted),
        };
        let share = |used: u64, room: u64| (u128::from(used) * HEIGHT_COST).div_ceil(room.max(1).into());
        let gas_cost = gas.zip(limits.gas).map_or(0, |(gas, most)| share(gas, most));
        let cost = share(size, limits.bytes).max(gas_cost).max(share(1, MAX_HEIGHT_TRANSACTIONS));
        let turn = account.next_turn.max(self.now);
        account.next_turn = turn + cost * u128::from(parts);
        account.bytes += size + BOOKKEEPING_BYTES;
        account.gas += u128::from(gas.unwrap_or(0));
        self.entries.push(Entry { transaction, lane: lane.into(), turn, gas });
        None
    }

    /// Takes a height's transactions, in the order in which they run. Also takes those that no height has room for.
    pub fn take(&mut self, limits: Limits) -> (Vec<Queued>, Vec<Queued>) {
        let is_oversized = |entry: &mut Entry| Limits::size_of(&entry.transaction.bytes) > limits.bytes;
        let oversized: Vec<Entry> = self.entries.extract_if(.., is_oversized).collect();
        let end = self.first_that_does_not_fit(limits);
        let fits = |entry: &mut Entry| end.is_none_or(|end| entry.place() < end);
        let mut taken: Vec<Entry> = self.entries.extract_if(.., fits).collect();
        self.now = taken.iter().map(|entry| entry.turn).fold(self.now, u128::max);
        for entry in taken.iter().chain(&oversized) {
            let account = self.accounts.entry(entry.lane.clone()).or_default();
            account.bytes -= Limits::size_of(&entry.transaction.bytes) + BOOKKEEPING_BYTES;
            account.gas -= u128::from(entry.gas.unwrap_or(0));
        }
        if self.entries.is_empty() {
            *self = Self::default();
        }
        let now = self.now;
        self.accounts.retain(|_, account| account.bytes > 0 || account.next_turn > now);
        taken.sort_by_key(|entry| entry.gas.is_none());
        let [taken, oversized] =
            [taken, oversized].map(|entries| entries.into_iter().map(|entry| entry.transaction).collect());
        (taken, oversized)
    }

    /// Nothing may pass the entry whose turn it is, or small transactions could keep a large one out for ever.
    fn first_that_does_not_fit(&self, limits: Limits) -> Option<(u128, u64)> {
        let mut by_turn: Vec<&Entry> = self.entries.iter().collect();
        by_turn.sort_unstable_by_key(|entry| entry.place());
        let (mut bytes, mut gas) = (0, 0u64);
        let overflows = |entry: &&Entry| {
            bytes += Limits::size_of(&entry.transaction.bytes);
            // One that wants more than a height has, since `max_gas` was lowered, is the application's to refuse.
            gas = gas.saturating_add(entry.gas.filter(|gas| limits.admits(0, *gas)).unwrap_or(0));
            !limits.admits(bytes, gas)
        };
        let one_too_many = by_turn.get(MAX_HEIGHT_TRANSACTIONS as usize).copied();
        by_turn
            .into_iter()
            .take(MAX_HEIGHT_TRANSACTIONS as usize)
            .find(overflows)
            .or(one_too_many)
            .map(Entry::place)
    }
}

impl Entry {
    fn place(&self) -> (u128, u64) {
        (self.turn, self.transaction.index)
    }
}
