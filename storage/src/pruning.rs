//! Deletes old epochs, and gives their disk space back.

use rocksdb::{Direction, WriteBatch};
use sheaf_ledger::{History, Segment};
use sheaf_types::{Accumulator, Epoch};

use crate::schema::{RUN_KEY_PREFIX, Table};
use crate::{Store, StoreError};

/// About how many entries of the index are compacted between two looks at whether to stop.
const ENTRIES_PER_SLICE: u64 = 1 << 20;

impl Store {
    /// Deletes the epochs before `epoch`, which must have opened, apart from the checkpoints that ended them.
    pub fn prune(&self, epoch: Epoch) -> Result<(), StoreError> {
        if epoch <= self.first_epoch() {
            return Ok(());
        }
        let (opening, first_id) = (self.expect_opening(epoch)?, self.carry(epoch)?.window_start);
        let edge = Accumulator::at(first_id, |subtree| self.subtree(subtree))?;
        let straddling = self.scan::<Segment>(Table::Log, &first_id.to_be_bytes(), Direction::Reverse).next();
        let straddling = straddling.transpose()?.filter(|segment| segment.end_index() > first_id);
        let ends = [
            (Table::Blocks, epoch.0),
            (Table::Headers, epoch.0),
            (Table::Consensus, epoch.0),
            (Table::Carries, epoch.0),
            (Table::Undo, epoch.0),
            (Table::Outcomes, opening.slot.0),
            (Table::Results, opening.tree.size),
            (Table::Slots, opening.slot.0 + 1),
            (Table::Log, straddling.map_or(first_id, |segment| segment.first_index)),
            (Table::Tree, first_id + 1),
        ]
        .map(|(table, end)| (self.table(table), end.to_be_bytes()));
        let mut batch = WriteBatch::default();
        ends.iter().for_each(|(table, end)| batch.delete_range_cf(table, &[0; 8], end));
        let annex = self.annex_before(opening.slot)?;
        annex.iter().for_each(|[start, end]| batch.delete_range_cf(self.annex(), start, end));
        self.move_horizon(&opening, &edge, batch)?;
        self.payloads.remove_before(epoch)?;
        ends.iter().for_each(|(table, end)| self.db.compact_range_cf(table, None::<&[u8]>, Some(end)));
        annex.iter().for_each(|[start, end]| self.db.compact_range_cf(self.annex(), Some(start), Some(end)));
        Ok(())
    }

    /// Drops the pruned transactions from the index's rows of version 0.1.0, for as long as `goes_on`. That rewrites
    /// all of those rows, and none of the runs.
    pub fn sweep_index(&self, goes_on: impl Fn() -> bool) -> Result<(), StoreError> {
        let entries = self.log_size()? - self.first_index();
        let width = 256 / entries.div_ceil(ENTRIES_PER_SLICE).next_power_of_two().min(256) as usize;
        for first in (0..=u8::MAX).step_by(width).take_while(|_| goes_on()) {
            let end = u8::try_from(usize::from(first) + width)
                .ok()
                .map_or(RUN_KEY_PREFIX.to_vec(), |end| vec![end]);
            self.db.compact_range_cf(self.table(Table::TxIndex), Some([first]), Some(end));
        }
        Ok(())
    }
}
