//! Transactions that this node has accepted, and has not yet seen commit.
//!
//! They leave in blocks or in forwarded batches, and two rules hold for both (docs/protocol.md, "Once, and in
//! order"). Every route starts at the oldest transaction and skips none, so whichever routes deliver, the order is
//! kept. And a transaction is forgotten as soon as it commits by any route, so none is sent after its original has
//! left the deduplication window.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sheaf_types::{BlockRef, MAX_TRANSACTION_BYTES, Parameters, Slot, SystemTransaction, Time, TxId};

use crate::dedup::Window;
use crate::forwarding::Forwarding;
use crate::queue::{BOOKKEEPING_BYTES, Queue};
use crate::{DedupWindow, Placement, Proposal, Transaction};

/// Forwarded system transactions are dropped while this many are waiting.
const MAX_FORWARDED_SYSTEM: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refused {
    #[error("a transaction is empty; it must have at least one byte")]
    Empty,
    #[error("a transaction has {0} bytes; the limit is 1 MiB")]
    TooLarge(usize),
    #[error(
        "this needs {needed} bytes of a mempool that holds {capacity}; send less at once, or raise `mempool.max_bytes`"
    )]
    NeverFits { needed: usize, capacity: usize },
    #[error("the mempool is full ({used} of {capacity} bytes); nothing was accepted, so try again shortly")]
    Full { used: usize, capacity: usize },
    #[error("this node is stopping; nothing was accepted, so send it to another")]
    Closed,
}

/// What a node knows of a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    New,
    /// It is in the mempool, or in a slot that the application has yet to run.
    Pending,
    Committed(Placement),
}

/// The last slot that a node has applied, and the log's size after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogPosition {
    pub slot: Slot,
    pub log_size: u64,
}

/// What a mempool held when its node stopped. None of it had committed by `checked_to`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Uncommitted {
    pub checked_to: LogPosition,
    pub transactions: Vec<Bytes>,
}

/// How far one route has got: a place in each of the two queues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) ordinary: u64,
    pub(crate) system: u64,
}

pub struct Mempool {
    pub(crate) ordinary: Queue,
    /// These are kept apart, as a block takes only a few and they must hold nothing else up.
    pub(crate) system: Queue,
    /// Where each of this node's blocks ended, until it is applied or lost.
    block_ends: BTreeMap<BlockRef, Cursor>,
    pub(crate) forwarding: Forwarding,
    /// Blocks take no ordinary transaction from this place on.
    pub(crate) gate: Option<u64>,
    window: DedupWindow,
    pub(crate) applied: LogPosition,
    capacity: usize,
    is_closed: bool,
}

impl Mempool {
    pub fn new(capacity: usize, window: DedupWindow, applied: LogPosition) -> Self {
        let (ordinary, system, block_ends, forwarding) = Default::default();
        Self {
            ordinary,
            system,
            block_ends,
            forwarding,
            gate: None,
            window,
            applied,
            capacity,
            is_closed: false,
        }
    }

    pub fn room_for<'a>(transactions: impl IntoIterator<Item = &'a Bytes>) -> usize {
        transactions.into_iter().map(|transaction| transaction.len() + BOOKKEEPING_BYTES).sum()
    }

    pub fn used_bytes(&self) -> usize {
        self.ordinary.used() + self.system.used()
    }

    /// Returns how many ordinary transactions it holds, their bytes, and the oldest `limit` of them.
    pub fn pending(&self, limit: usize) -> (usize, u64, Vec<Bytes>) {
        let (count, oldest) = (self.ordinary.len(), self.ordinary.tail(0).take(limit));
        let bytes = self.ordinary.used() - count * BOOKKEEPING_BYTES;
        (count, bytes as u64, oldest.map(|entry| entry.bytes.clone()).collect())
    }

    /// Returns when the oldest transaction was accepted. One from before the node started counts from its start.
    pub fn waiting_since(&self) -> Option<Time> {
        // One that the application holds back is not stuck.
        let oldest =
            self.ordinary.oldest().filter(|oldest| oldest.was_forwarded || self.is_released(oldest.place));
        let oldest = oldest.into_iter().chain(self.system.oldest());
        oldest.map(|entry| entry.accepted_at.unwrap_or_default()).min()
    }

    /// Refuses every transaction from now on.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    /// Refuses what [`Mempool::admit`] would refuse now.
    pub fn check<'a>(&self, transactions: impl IntoIterator<Item = &'a Bytes>) -> Result<(), Refused> {
        let (mut needed, used, capacity) = (0, self.used_bytes(), self.capacity);
        for transaction in transactions {
            match transaction.len() {
                0 => return Err(Refused::Empty),
                size if size > MAX_TRANSACTION_BYTES => return Err(Refused::TooLarge(size)),
                size => needed += size + BOOKKEEPING_BYTES,
            }
        }
        match needed {
            _ if needed > capacity => Err(Refused::NeverFits { needed, capacity }),
            _ if self.is_closed => Err(Refused::Closed),
            _ if used + needed > capacity => Err(Refused::Full { used, capacity }),
            _ => Ok(()),
        }
    }

    /// Refuses transactions that have yet to arrive, if `bytes` of them would fit only in an emptier mempool.
    pub fn check_room(&self, bytes: usize) -> Result<(), Refused> {
        let (used, capacity) = (self.used_bytes(), self.capacity);
        let is_full = !self.is_closed && bytes <= capacity && used + bytes > capacity;
        if is_full { Err(Refused::Full { used, capacity }) } else { Ok(()) }
    }

    pub fn standings(&self, ids: impl Iterator<Item = TxId>) -> Vec<Standing> {
        let window = self.window.0.read();
        let is_held = |id: &TxId| self.ordinary.holds(id) || self.system.holds(id);
        ids.map(|id| if is_held(&id) { Standing::Pending } else { self.in_log(&id, &window) }).collect()
    }

    /// Accepts all of `transactions` or none, and keeps no copy of one that it knows. Returns those that have
    /// committed already.
    pub fn admit(
        &mut self,
        transactions: Vec<Transaction>,
        now: Time,
    ) -> Result<Vec<(TxId, Placement)>, Refused> {
        self.check(transactions.iter().map(|transaction| &transaction.bytes))?;
        Ok(self.keep(transactions, Some(now)))
    }

    /// Takes a batch from another node. Any node can send one, so they get only half of the room.
    pub fn admit_forwarded(&mut self, mut transactions: Vec<Transaction>, now: Time) -> Result<(), Refused> {
        if self.used_bytes() > self.capacity / 2 {
            return Err(Refused::Full { used: self.used_bytes(), capacity: self.capacity });
        }
        let mut places = self.system.len()..MAX_FORWARDED_SYSTEM;
        transactions.retain(|each| !SystemTransaction::is_one(&each.bytes) || places.next().is_some());
        // They come as allocations of their own, so dropping some leaves nothing behind.
        self.admit(transactions, now).map(drop)
    }

    /// Says whether this node could tell if a transaction that had not committed by `position` has since.
    pub fn remembers_since(&self, position: LogPosition, parameters: &Parameters) -> bool {
        // A window too short for a pipeline of slots promises nothing, and must not stop forwarding altogether.
        self.window.0.read().ids.start() <= position.log_size
            || self.applied.slot <= position.slot + parameters.tolerated_lag()
    }

    pub fn uncommitted(&self) -> Uncommitted {
        let entries = self.ordinary.tail(0).chain(self.system.tail(0));
        Uncommitted {
            checked_to: self.applied,
            transactions: entries.map(|entry| entry.bytes.clone()).collect(),
        }
    }

    /// Takes what an earlier run had accepted, even beyond the limit. If the node has since skipped part of the log,
    /// any of it may have committed there, so it is dropped and the error is how many transactions that was.
    pub fn take_over(&mut self, earlier: Uncommitted, parameters: &Parameters) -> Result<(), usize> {
        let Uncommitted { checked_to, mut transactions } = earlier;
        transactions.retain(|transaction| (1..=MAX_TRANSACTION_BYTES).contains(&transaction.len()));
        if !transactions.is_empty() && !self.remembers_since(checked_to, parameters) {
            return Err(transactions.len());
        }
        self.keep(transactions.into_iter().map(Transaction::from).collect(), None);
        Ok(())
    }

    /// Returns a block's transactions, which go on from where its parent ended, and where they end in turn. With
    /// its uncommitted ancestors it has at most `upload_window` bytes.
    pub fn fill(
        &self,
        proposal: &Proposal,
        (upload_window, max_count): (u64, usize),
        parameters: &Parameters,
        now: Time,
    ) -> (Vec<Bytes>, Cursor) {
        let mut cursor = self.block_ends.get(&proposal.parent).copied().unwrap_or_default();
        let in_flight =
            self.ordinary.oldest().map_or(0, |oldest| cursor.ordinary.saturating_sub(oldest.place));
        let max_bytes = proposal.max_bytes.min(upload_window.saturating_sub(in_flight));
        // An old transaction may have committed in the part of the log that this node has yet to apply.
        let is_level = proposal.slot <= self.applied.slot + parameters.tolerated_lag();
        let is_young = |at: Option<Time>| at.is_some_and(|at| now < at + parameters.shelf_life());
        let may_fill = is_level
            || self.ordinary.tail(cursor.ordinary).next().is_none_or(|next| is_young(next.accepted_at));
        let max_bytes = if may_fill { max_bytes as usize } else { 0 };
        (self.read(&mut cursor, self.gate, max_bytes, max_count), cursor)
    }

    pub fn on_block_built(&mut self, block: BlockRef, end: Cursor) {
        self.block_ends.insert(block, end);
    }

    /// Takes blocks that will never commit, and returns how many of their transactions need another.
    pub fn on_blocks_lost(&mut self, blocks: &[BlockRef]) -> usize {
        let end =
            blocks.iter().filter_map(|block| self.block_ends.remove(block)).map(|end| end.ordinary).max();
        let older = blocks.first().and_then(|first| self.block_ends.range(..first).next_back());
        let held = self.ordinary.tail(older.map_or(0, |(_, end)| end.ordinary));
        held.take_while(|entry| Some(entry.place) < end).count()
    }

    /// Every lane starts afresh in a new epoch.
    pub fn on_epoch_opened(&mut self) {
        self.block_ends.clear();
    }

    /// Says whether some transaction is in none of this node's blocks.
    pub fn has_unproposed(&self) -> bool {
        self.has_any_from(self.proposed())
    }

    /// Forgets a transaction that has committed. Returns whether this node had forwarded it.
    pub fn confirm(&mut self, id: &TxId, now: Time) -> bool {
        let was_forwarded = self.remove(id);
        if was_forwarded {
            self.forwarding.on_progress(now);
        }
        was_forwarded
    }

    /// Forgets a forwarded transaction that the application now refuses, and says whether it did. One that is in the
    /// log stays until it is confirmed, as an application with nonces refuses what it has just run.
    pub fn evict(&mut self, id: &TxId) -> bool {
        !self.is_logged(id) && self.remove(id)
    }

    pub(crate) fn is_logged(&self, id: &TxId) -> bool {
        self.window.0.read().ids.find(id).is_some()
    }

    /// Takes a slot whose transactions have all been confirmed, and this node's newest block in it.
    pub fn on_slot_applied(&mut self, applied: LogPosition, own_tip: Option<BlockRef>) {
        self.applied = applied;
        own_tip.into_iter().for_each(|tip| self.block_ends.retain(|block, _| block.slot > tip.slot));
        self.ordinary.compact(self.capacity / 4);
        self.system.compact(self.capacity / 16);
    }

    pub(crate) fn has_any_from(&self, cursor: Cursor) -> bool {
        self.ordinary.tail(cursor.ordinary).chain(self.system.tail(cursor.system)).next().is_some()
    }

    /// Returns the transactions from `cursor` up to `gate` that fit the limits, and moves the cursor past them.
    pub(crate) fn read(
        &self,
        cursor: &mut Cursor,
        gate: Option<u64>,
        mut max_bytes: usize,
        max_count: usize,
    ) -> Vec<Bytes> {
        let max_system = SystemTransaction::MAX_PER_BLOCK.min(max_count);
        let mut taken = self.system.read(&mut cursor.system, None, &mut max_bytes, max_system);
        taken.extend(self.ordinary.read(&mut cursor.ordinary, gate, &mut max_bytes, max_count - taken.len()));
        taken
    }

    /// Returns whether this node had forwarded it.
    fn remove(&mut self, id: &TxId) -> bool {
        self.ordinary.remove(id).or_else(|| self.system.remove(id)) == Some(true)
    }

    pub(crate) fn proposed(&self) -> Cursor {
        self.block_ends.values().next_back().copied().unwrap_or_default()
    }

    fn in_log(&self, id: &TxId, window: &Window) -> Standing {
        let Some(index) = window.ids.find(id) else { return Standing::New };
        match window.slot_of(index).filter(|_| index < self.applied.log_size) {
            Some(slot) => Standing::Committed(Placement { slot, index }),
            None => Standing::Pending,
        }
    }

    fn keep(&mut self, transactions: Vec<Transaction>, accepted_at: Option<Time>) -> Vec<(TxId, Placement)> {
        let (shared, first, mut committed) = (self.window.clone(), self.ordinary.end(), Vec::new());
        let (window, mut are_all_kept) = (shared.0.read(), true);
        window.ids.prefetch(transactions.iter().map(|transaction| &transaction.id));
        for transaction in transactions {
            are_all_kept &= match self.in_log(&transaction.id, &window) {
                Standing::New if SystemTransaction::is_one(&transaction.bytes) => {
                    self.system.push(transaction, accepted_at)
                }
                Standing::New => self.ordinary.push(transaction, accepted_at),
                Standing::Pending => false,
                Standing::Committed(placement) => {
                    committed.push((transaction.id, placement));
                    false
                }
            };
        }
        if !are_all_kept {
            self.ordinary.unshare_from(first);
        }
        committed
    }
}
