//! All that storage would keep of a ledger.

use std::collections::BTreeMap;
use std::ops::Range;

use sheaf_ledger::{Carry, History, SlotRecord};
use sheaf_types::{Accumulator, Epoch, Slot, Subtree, TreeHash, TxId};

#[derive(Clone, Default)]
pub struct Disk {
    pub records: BTreeMap<Slot, SlotRecord>,
    pub carries: BTreeMap<Epoch, Carry>,
    /// By log index.
    pub ids: BTreeMap<u64, TxId>,
    pub first_id: u64,
    pub subtrees: BTreeMap<Subtree, TreeHash>,
}

impl Disk {
    /// Forgets the ids before `first_id`, as if the node had joined there.
    pub fn prune_ids(&mut self, first_id: u64) {
        let peaks = Accumulator::at(first_id, |subtree| self.subtree(subtree)).expect("the log is whole");
        self.subtrees.retain(|subtree, _| subtree.end() > first_id);
        self.subtrees.extend(peaks.peaks());
        (self.ids, self.first_id) = (self.ids.split_off(&first_id), first_id);
    }
}

impl History for Disk {
    type Error = String;

    fn damaged(what: String) -> String {
        what
    }

    fn last_record(&self) -> Result<Option<SlotRecord>, String> {
        Ok(self.records.values().next_back().cloned())
    }

    fn record(&self, slot: Slot) -> Result<SlotRecord, String> {
        self.records.get(&slot).cloned().ok_or(format!("no slot {slot}"))
    }

    fn carry(&self, epoch: Epoch) -> Result<Carry, String> {
        self.carries.get(&epoch).cloned().ok_or(format!("no carry for epoch {epoch}"))
    }

    fn first_id(&self) -> Result<u64, String> {
        Ok(self.first_id)
    }

    /// Passes over gaps, as a scan of a database does.
    fn ids(&self, indexes: Range<u64>) -> Result<Vec<TxId>, String> {
        Ok(indexes.filter_map(|index| self.ids.get(&index).copied()).collect())
    }

    fn stored_subtree(&self, subtree: Subtree) -> Result<Option<TreeHash>, String> {
        Ok(self.subtrees.get(&subtree).copied())
    }
}
