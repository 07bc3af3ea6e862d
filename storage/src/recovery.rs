//! Rebuilds the state machines after a restart.

use rocksdb::Direction;
use sheaf_consensus::Recovered;
use sheaf_ledger::{Lanes, Ledger, SlotEnd, SlotRecord, WindowSlot};
use sheaf_types::{BlockHeader, BlockRef, Digest, Slot, ValidatorIndex};

use crate::schema::{self, SlotState, Table};
use crate::{Store, StoreError};

impl Store {
    /// All that the database knows for the replica. The guardian supplies the rest.
    pub fn recover_replica(&self) -> Result<Recovered, StoreError> {
        let last = self.last_slot()?.map_or(Slot::GENESIS, |record| record.end.slot());
        let before_recent = last - self.committee.parameters().pipeline_depth;
        let delivered: Vec<SlotEnd> = before_recent
            .until(last)
            .map(|slot| Ok(self.expect_slot(slot)?.end))
            .collect::<Result<_, StoreError>>()?;
        let mut recovered = Recovered::default();
        for lane in self.committee.validators() {
            // The first slots are judged from the genesis.
            let oldest = delivered.first().filter(|_| last.0 >= self.committee.parameters().pipeline_depth);
            let tip = oldest.and_then(|end| end.tips.get(lane.as_usize()));
            recovered.headers.extend(self.headers_after(lane, tip.map_or(Slot::GENESIS, |tip| tip.slot))?);
        }
        for state in self.scan(Table::Consensus, &(last + 1).0.to_be_bytes(), Direction::Forward) {
            match state? {
                SlotState::Open(progress) => recovered.progress.push(progress),
                SlotState::Decided(certificate) => recovered.decisions.push(certificate),
            }
        }
        Ok(Recovered { delivered, ..recovered })
    }

    /// The ledger as of the last whole slot. A partly delivered one is simply delivered again.
    pub fn recover_ledger(&self) -> Result<Ledger, StoreError> {
        let Some(last) = self.last_slot()? else { return Ok(Ledger::new(self.committee.clone())) };
        let mut slots = Vec::new();
        for slot in Slot::GENESIS.until(last.end.slot()).rev() {
            let SlotRecord { time_ms, log_size, .. } = self.expect_slot(slot)?;
            if log_size <= last.window_start {
                break;
            }
            // Of slots with the same size, only the earliest added anything.
            slots.pop_if(|later: &mut WindowSlot| later.log_size == log_size);
            slots.push(WindowSlot { slot, time_ms, log_size });
        }
        slots.reverse();
        let mut ids = Vec::new();
        for segment in self.segments(last.window_start..last.log_size) {
            let segment = segment?;
            ids.extend(
                segment.ids.into_iter().skip(last.window_start.saturating_sub(segment.first_index) as usize),
            );
        }
        Ledger::resume(self.committee.clone(), &last, slots, ids)
            .ok_or_else(|| StoreError::Damaged("the end of the log does not match its last slot".into()))
    }

    /// A slot that must be here.
    pub fn expect_slot(&self, slot: Slot) -> Result<SlotRecord, StoreError> {
        self.slot(slot)?.ok_or_else(|| StoreError::Damaged(format!("slot {slot} is missing")))
    }

    /// The newest of a lane's headers after `slot`, oldest first.
    fn headers_after(&self, lane: ValidatorIndex, slot: Slot) -> Result<Vec<BlockHeader>, StoreError> {
        let end = schema::header_key(&BlockRef { slot: Slot(u64::MAX), lane, id: Digest([u8::MAX; 32]) });
        let newest_first = self.scan::<BlockHeader>(Table::Headers, &end, Direction::Reverse);
        let mut headers: Vec<BlockHeader> = newest_first
            .take_while(|header| {
                header.as_ref().map_or(true, |header| header.block.lane == lane && header.block.slot > slot)
            })
            .take(Lanes::capacity(self.committee.parameters()))
            .collect::<Result<_, _>>()?;
        headers.reverse();
        Ok(headers)
    }
}
