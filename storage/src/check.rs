//! Reads a whole database back, and checks each record against the certified checkpoints.

use serde::Serialize;
use sheaf_consensus::Archive;
use sheaf_ledger::{History, STORED_LEVEL, SlotRecord};
use sheaf_node_core::Database;
use sheaf_types::{Accumulator, BlockRef, CachedVerifier, Committee, Epoch, TxId};

use crate::integrity::Scrub;
use crate::{Store, StoreError};

/// How much was found sound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Checked {
    pub epoch: Epoch,
    pub slots: u64,
    pub blocks: u64,
    pub entries: u64,
}

struct Checker<'a> {
    store: &'a Store,
    tree: Accumulator,
    checked: Checked,
}

fn expect(holds: bool, otherwise: impl FnOnce() -> String) -> Result<(), StoreError> {
    if holds { Ok(()) } else { Err(StoreError::Damaged(otherwise())) }
}

impl Store {
    /// Stops at the first fault. `progress` hears of each epoch that is kept.
    pub fn check(&self, mut progress: impl FnMut(&Checked)) -> Result<Checked, StoreError> {
        // This reaches the tables that no checkpoint covers too, such as the index and the results.
        Scrub::default().advance(self, || true)?;
        let damaged = |error: &dyn std::error::Error| StoreError::Damaged(error.to_string());
        let (horizon, current) = (self.horizon(), self.current_opening()?.state.epoch);
        let tree = Accumulator::at(horizon.first_id, |subtree| self.subtree(subtree))?;
        let mut checker = Checker { store: self, tree, checked: Checked::default() };
        checker.accumulate(&self.ids(horizon.first_id..horizon.first_index)?)?;
        let mut committee = self.genesis.committee().map_err(|error| damaged(&error))?;
        loop {
            if committee.epoch() >= horizon.epoch {
                checker.check_epoch(&committee)?;
                progress(&checker.checked);
            }
            if committee.epoch() == current {
                self.recover_replica(&committee)?;
                return self.recover_ledger(&committee).map(|_| checker.checked);
            }
            let end = self.expect_epoch_end(committee.epoch())?;
            committee = committee.next(&end, &CachedVerifier::default()).map_err(|error| damaged(&error))?;
        }
    }
}

impl Checker<'_> {
    fn check_epoch(&mut self, committee: &Committee) -> Result<(), StoreError> {
        let (store, epoch, opening) = (self.store, committee.epoch(), committee.opening());
        expect((self.tree.size(), self.tree.root()) == (opening.tree.size, opening.tree.root), || {
            format!("the log does not match the checkpoint that opened epoch {epoch}")
        })?;
        if epoch > Epoch(0) {
            let (carry, end) = (store.carry(epoch)?, store.expect_epoch_end(epoch - 1)?);
            expect(end.checkpoint.handover.iter().any(|handover| carry.is_committed_by(handover)), || {
                format!("what epoch {epoch} starts from does not match its checkpoint")
            })?;
        }
        let last = match store.epoch_end(epoch)? {
            Some(end) => end.checkpoint.slot,
            None => store.last_slot()?.map_or(opening.slot, |record| record.end.slot()),
        };
        let mut tips = committee.opening_tips();
        for slot in opening.slot.until(last) {
            let record = store.expect_slot(slot)?;
            expect(record.epoch == epoch, || format!("the checkpoint that ended epoch {epoch} is missing"))?;
            self.check_decision(&record, committee)?;
            for (tip, before) in record.end.tips.iter().zip(&tips) {
                self.check_lane(*tip, *before, committee)?;
            }
            self.check_entries(&record)?;
            (tips, self.checked.slots) = (record.end.tips, self.checked.slots + 1);
        }
        self.checked.epoch = epoch;
        Ok(())
    }

    /// Its signature was verified before it was stored, and is again by any peer that fetches it.
    fn check_decision(&self, record: &SlotRecord, committee: &Committee) -> Result<(), StoreError> {
        let slot = record.end.slot();
        let value =
            self.store.decision(record.epoch, slot)?.and_then(|stored| stored.decided_value(committee));
        expect(value.as_ref() == Some(&record.end.value), || format!("slot {slot} lacks its decision"))
    }

    fn check_lane(
        &mut self,
        mut block: BlockRef,
        before: BlockRef,
        committee: &Committee,
    ) -> Result<(), StoreError> {
        while block.slot > before.slot {
            block = self.store.expect_block(committee, &block)?.header().parent;
            self.checked.blocks += 1;
        }
        expect(block == before, || format!("a lane is broken at slot {}", block.slot))
    }

    fn check_entries(&mut self, record: &SlotRecord) -> Result<(), StoreError> {
        for segment in self.store.segments(self.tree.size()..record.log_size) {
            let segment = segment?;
            let ids =
                self.store.transactions(&segment)?.into_iter().map(|transaction| TxId::of(&transaction));
            expect(ids.eq(segment.ids.iter().copied()), || {
                format!("log entry {} does not match its block", segment.first_index)
            })?;
            self.accumulate(&segment.ids)?;
            self.checked.entries += segment.ids.len() as u64;
        }
        expect((self.tree.size(), self.tree.root()) == (record.log_size, record.accumulator_root), || {
            format!("the log does not match slot {}", record.end.slot())
        })
    }

    fn accumulate(&mut self, ids: &[TxId]) -> Result<(), StoreError> {
        let mut completed = Vec::new();
        for id in ids {
            self.tree.push(id, |part, hash| {
                completed.extend((part.level >= STORED_LEVEL).then_some((part, hash)))
            });
        }
        completed.into_iter().try_for_each(|(part, hash)| {
            let is_right = self.store.subtree(part)? == hash;
            expect(is_right, || format!("the hash of log entries {} to {} is wrong", part.first, part.end()))
        })
    }
}
