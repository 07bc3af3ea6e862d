//! Delivery with deferred lanes, as a replica drives it. Every block has the id `a` unless a test says otherwise.

use std::collections::BTreeMap;

use sheaf_fixtures::{at, id};
use sheaf_ledger::{Deferral, DeferralCause, Lanes, Probations, SlotEnd};
use sheaf_types::{BlockHeader, BlockRef, Committee, Observations, Position, Slot, ValidatorIndex};

use crate::harness::deferring_committee;

pub struct Log {
    pub committee: Committee,
    pub lanes: Lanes,
    pub deferral: Deferral,
    /// The last slot that was delivered.
    pub slot: u64,
    pub slot_ms: u64,
    /// What each lane's next block says.
    next: BTreeMap<u16, Observations>,
}

pub fn of(lane: u16, slot: u64) -> BlockRef {
    BlockRef { slot: Slot(slot), lane: ValidatorIndex(lane), id: id('a') }
}

impl Log {
    /// The pipeline is two slots deep, and Δ is 250 ms.
    pub fn new(size: usize) -> Self {
        Self::opening(deferring_committee(size), &Probations::new())
    }

    pub fn opening(committee: Committee, carried: &Probations) -> Self {
        let (lanes, deferral) = (Lanes::new(&committee, &[]), Deferral::opening(carried, &committee));
        Self { committee, lanes, deferral, slot: 0, slot_ms: 35, next: BTreeMap::new() }
    }

    /// Stores a chain of a lane's blocks on its tip.
    pub fn store(&mut self, lane: u16, slots: impl IntoIterator<Item = u64>, payload_bytes: u64) {
        let mut parent = self.lanes.tips()[usize::from(lane)];
        for block in slots.into_iter().map(|slot| of(lane, slot)) {
            self.lanes.insert(BlockHeader { payload_bytes, ..BlockHeader::empty(block, parent) });
            parent = block;
        }
    }

    pub fn attest(&mut self, attesters: &[u16], blocks: &[BlockRef]) {
        attesters.iter().for_each(|lane| self.next.entry(*lane).or_default().attested = blocks.into());
    }

    pub fn report(&mut self, reporters: &[u16], lateness: &[(u16, u8)]) {
        let lateness: Vec<_> = lateness.iter().map(|(lane, steps)| (ValidatorIndex(*lane), *steps)).collect();
        reporters
            .iter()
            .for_each(|lane| self.next.entry(*lane).or_default().lateness = lateness.clone().into());
    }

    /// Delivers a slot whose value has `a` for a new block and `-` for ⊥. Returns what attestations delivered in it.
    pub fn close(&mut self, letters: &str) -> Vec<BlockRef> {
        self.deliver_value(letters);
        self.finish(letters).expect("no block is missing")
    }

    pub fn deliver_value(&mut self, letters: &str) {
        self.slot += 1;
        for (lane, _) in (0..).zip(letters.chars()).filter(|(_, letter)| *letter == 'a') {
            let (block, tip) = (of(lane, self.slot), self.lanes.tips()[usize::from(lane)]);
            let (timestamp_ms, observations) =
                (self.slot * self.slot_ms, self.next.remove(&lane).unwrap_or_default());
            self.lanes.insert(BlockHeader { timestamp_ms, observations, ..BlockHeader::empty(block, tip) });
            for header in self.lanes.deliver(block).expect("the block is on the tip") {
                self.deferral.on_delivered(&header, &self.committee);
            }
        }
    }

    /// The error is a block to fetch.
    pub fn finish(&mut self, letters: &str) -> Result<Vec<BlockRef>, BlockRef> {
        let mut delivered = Vec::new();
        self.deferral
            .deliver_attested(&mut self.lanes, &mut delivered, &self.committee)
            .map_err(|(missing, _)| missing)?;
        let end = SlotEnd {
            decided_at: Position { slot: Slot(self.slot), ..at(1, 2) },
            ranking: self.committee.validators().collect(),
            value: sheaf_fixtures::value(letters),
            tips: self.lanes.tips().to_vec(),
        };
        self.deferral.close_slot(&end, &self.committee);
        self.lanes.close_slot(Slot(self.slot));
        Ok(delivered)
    }

    pub fn deferred_in(&self, slot: u64) -> Vec<u16> {
        self.deferral.state().schedule.deferred_in(Slot(slot)).iter().map(|lane| lane.0).collect()
    }

    pub fn serving(&self) -> Vec<(u16, DeferralCause)> {
        self.deferral.state().schedule.serving().map(|(lane, each)| (lane.0, each.cause)).collect()
    }
}
