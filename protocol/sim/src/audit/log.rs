//! One log: whoever first reaches a place in it says what is there, and all others must agree.

use std::collections::{HashMap, HashSet};

use sheaf_ledger::{Placement, SlotRecord};
use sheaf_node_core::LoggedBlock;
use sheaf_types::{BlockRef, Feature, Parameters, Slot, SystemTransaction, TxId};

use crate::disk::App;
use crate::{Host, Violation};

#[derive(Default)]
pub(super) struct Log {
    entries: Vec<TxId>,
    ids: HashSet<TxId>,
    /// The slot that delivered each block, and where in the log.
    blocks: HashMap<BlockRef, (Slot, u64)>,
    /// How often each node has taken a transaction in and not yet carried it. The ledger would hide one that a
    /// lane requeued too soon.
    admitted: HashMap<(Host, TxId), u32>,
    /// For each transaction, the node that accepted it and the one that it accepted just before.
    predecessors: HashMap<TxId, (Host, TxId)>,
    /// A client has sent these to a second node, through which they may come sooner.
    copied: HashSet<TxId>,
    slots: Vec<SlotRecord>,
    /// A leap of ledger time has swept this many entries out of the window. Only a feature prevents that.
    swept: usize,
}

impl Log {
    pub fn size(&self) -> u64 {
        self.entries.len() as u64
    }

    pub fn last_slot(&self) -> Slot {
        Slot(self.slots.len() as u64)
    }

    pub fn holds(&self, id: TxId, Placement { slot, index }: Placement) -> bool {
        let holder = self.slots.partition_point(|record| record.log_size <= index);
        self.entries.get(index as usize) == Some(&id) && holder as u64 + 1 == slot.0
    }

    pub fn has_forgotten_any(&self) -> bool {
        self.slots.last().is_some_and(|last| last.window_start > 0)
    }

    pub fn on_admitted(&mut self, host: Host, id: TxId) {
        *self.admitted.entry((host, id)).or_default() += 1;
    }

    pub fn on_accepted_after(&mut self, host: Host, id: TxId, predecessor: TxId) {
        self.predecessors.insert(id, (host, predecessor));
    }

    pub fn on_copied(&mut self, id: TxId) {
        self.copied.insert(id);
    }

    pub fn on_appended(
        &mut self,
        validator: Host,
        LoggedBlock { block, segment, copies, .. }: &LoggedBlock,
        honest_proposer: Option<Host>,
    ) -> Result<(), Violation> {
        let slot = segment.slot;
        let fork = |what| Err(Violation::ForkedLog { validator, slot, what });
        if let Some(place) = self.blocks.insert(segment.block, (slot, segment.first_index)) {
            let known = self.entries.get(segment.first_index as usize..segment.end_index() as usize);
            let agrees = place == (slot, segment.first_index) && known == Some(&segment.ids);
            return if agrees { Ok(()) } else { fork("the place or the transactions of a block") };
        }
        if segment.first_index != self.size() || slot != self.last_slot() + 1 {
            return fork("a block that no other delivered there");
        }
        self.entries.extend(&segment.ids);
        for &id in &segment.ids {
            let is_new = self.ids.insert(id);
            let overtaken = self.predecessors.get(&id).filter(|(_, before)| !self.ids.contains(before));
            match overtaken.filter(|_| !self.copied.contains(&id)) {
                // A faulty validator can put any transaction that it has seen in any of its blocks.
                _ if honest_proposer.is_none() && (is_new || self.has_forgotten_any()) => {}
                _ if !is_new && self.entries[..self.swept].contains(&id) => {}
                _ if !is_new => return Err(Violation::CommittedTwice { id, slot }),
                Some(&(node, _)) => return Err(Violation::Overtook { node, id, slot }),
                None => {}
            }
        }
        if copies.iter().any(|(id, original)| self.entries.get(original.index as usize) != Some(id)) {
            return fork("a transaction skipped as a copy of nothing");
        }
        let Some(validator) = honest_proposer else { return Ok(()) };
        if !block.body().transactions().all(|each| SystemTransaction::is_one(each) || App::accepts(each)) {
            return Err(Violation::Unchecked { validator, slot });
        }
        for &id in segment.ids.iter().chain(copies.iter().map(|(id, _)| id)) {
            let admitted = self.admitted.entry((validator, id)).or_default();
            *admitted = admitted.checked_sub(1).ok_or(Violation::ProposedTwice { validator, id, slot })?;
        }
        Ok(())
    }

    pub fn on_slot_end(
        &mut self,
        validator: Host,
        record: &SlotRecord,
        parameters: &Parameters,
    ) -> Result<(), Violation> {
        let slot = record.end.slot();
        let what = match self.slots.get((slot - 1).0 as usize) {
            None if slot != self.last_slot() + 1 || record.log_size != self.size() => "where the slot ends",
            None => {
                let before_ms = self.slots.last().map_or(0, |last| last.time_ms);
                let step_ms = u128::from(record.time_ms.saturating_sub(before_ms));
                let has_leapt = before_ms > 0 && step_ms > parameters.dedup_window.as_millis();
                if has_leapt && !parameters.has(Feature::SteadyDedupWindow) {
                    self.swept = record.window_start as usize;
                }
                self.slots.push(record.clone());
                return Ok(());
            }
            Some(first) if first.end.ranking != record.end.ranking => "its ranking",
            Some(first) if first.end.value != record.end.value => "its value",
            Some(first) if first.end.tips != record.end.tips => "its lanes' tips",
            Some(first) if *first != (SlotRecord { end: first.end.clone(), ..record.clone() }) => {
                "its ledger's state"
            }
            Some(_) => return Ok(()),
        };
        Err(Violation::ForkedLog { validator, slot, what })
    }
}
