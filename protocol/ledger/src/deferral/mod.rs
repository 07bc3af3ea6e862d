//! Deferred lanes: which lanes no slot waits for, and when their blocks are delivered all the same.
//!
//! All of it is a function of the delivered blocks, so every node agrees (docs/protocol.md, "Deferred lanes").

mod probation;
mod schedule;
mod score;
mod tallies;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sheaf_types::{BlockHeader, BlockRef, Committee, Feature, Signers, Slot, ValidatorIndex};

pub use self::probation::{Probation, Probations};
pub use self::schedule::Schedule;
pub use self::score::DeferralCause;
pub use self::tallies::{Tallies, Witnessed};
use crate::ledger::median_time;
use crate::{Lanes, SlotEnd, SlotRecord};

/// What is stored with each slot's record. It stays empty without [`Feature::DeferredLanes`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DeferralState {
    pub schedule: Schedule,
    pub tallies: Tallies,
    expiry: Expiry,
}

impl DeferralState {
    pub(crate) fn opening(carried: &Probations, committee: &Committee) -> Self {
        match committee.parameters().has(Feature::DeferredLanes) {
            true => Self { schedule: Schedule::opening(carried, committee), ..Self::default() },
            false => Self::default(),
        }
    }
}

/// An old block's transactions may have committed by another route and left the deduplication window. So a block
/// is attested only for half of the shelf life to all of it, and delivered only for that long or for two pipelines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Expiry {
    /// The slots up to this one are too old.
    aged: Slot,
    /// This slot ended `age_ms` ago, and takes the place of `aged` after half of the shelf life.
    aging: Slot,
    age_ms: u64,
}

/// Follows delivery from slot to slot.
#[derive(Debug)]
pub struct Deferral {
    state: DeferralState,
    /// The slot that is being delivered.
    slot: Slot,
    /// Delivery runs ahead of the ledger, so this keeps the same time for itself.
    lane_times_ms: Vec<u64>,
    time_ms: u64,
    /// The blocks that attestations have delivered in this slot, and their size for each lane.
    attested: Vec<BlockHeader>,
    attested_bytes: BTreeMap<ValidatorIndex, u64>,
}

impl Deferral {
    /// Starts an epoch with the probations that the one before has left.
    pub fn opening(carried: &Probations, committee: &Committee) -> Self {
        let (opening, state) = (committee.opening(), DeferralState::opening(carried, committee));
        Self::after(opening.slot, state, vec![opening.time_ms; committee.size()], opening.time_ms)
    }

    /// Takes up again after a slot of the current epoch.
    pub fn resume(last: &SlotRecord) -> Self {
        Self::after(last.end.slot(), (*last.deferral).clone(), last.lane_times_ms.clone(), last.time_ms)
    }

    fn after(slot: Slot, state: DeferralState, lane_times_ms: Vec<u64>, time_ms: u64) -> Self {
        let (attested, attested_bytes) = Default::default();
        Self { state, slot: slot + 1, lane_times_ms, time_ms, attested, attested_bytes }
    }

    pub fn state(&self) -> &DeferralState {
        &self.state
    }

    /// Returns the last slot whose blocks are too old to attest. It goes by time alone, as two pipelines of an idle
    /// network's slots may outlast the window.
    pub fn aged(&self) -> Slot {
        self.state.expiry.aged
    }

    /// Returns the last slot whose blocks can no longer be delivered, except as the ancestors of later ones.
    pub fn expired(&self, committee: &Committee) -> Slot {
        let (parameters, delivered) = (committee.parameters(), self.slot - 1);
        match parameters.has(Feature::DeferredLanes) {
            true => self.state.expiry.aged.min(delivered - 2 * parameters.pipeline_depth - 2),
            false => delivered,
        }
    }

    /// Takes a block that an entry of the slot's value has delivered.
    pub fn on_delivered(&mut self, header: &BlockHeader, committee: &Committee) {
        self.observe(header, self.slot, committee);
    }

    /// Delivers the attested blocks that are due, once the slot's whole value is delivered, and adds them to
    /// `delivered`. The error is a block to fetch and those who should have it, after which this must be called again.
    pub fn deliver_attested(
        &mut self,
        lanes: &mut Lanes,
        delivered: &mut Vec<BlockRef>,
        committee: &Committee,
    ) -> Result<(), (BlockRef, Signers)> {
        while let Some((block, attesters)) = self.next_due(committee) {
            for header in lanes.deliver(block).map_err(|missing| (missing, attesters))? {
                *self.attested_bytes.entry(block.lane).or_default() += header.payload_bytes;
                delivered.push(header.block);
                self.attested.push(header);
            }
            self.state.tallies.remove(&block);
        }
        Ok(())
    }

    /// Ends the slot, and returns what must be stored with its record.
    pub fn close_slot(&mut self, end: &SlotEnd, committee: &Committee) -> Arc<DeferralState> {
        self.slot = end.slot() + 1;
        if !committee.parameters().has(Feature::DeferredLanes) {
            return Arc::default();
        }
        for header in std::mem::take(&mut self.attested) {
            self.observe(&header, self.slot, committee);
        }
        self.attested_bytes.clear();
        let elapsed_ms = median_time(&self.lane_times_ms, committee).saturating_sub(self.time_ms);
        self.time_ms += elapsed_ms;
        let expiry = &mut self.state.expiry;
        expiry.age_ms = expiry.age_ms.saturating_add(elapsed_ms);
        if Duration::from_millis(expiry.age_ms) >= committee.parameters().shelf_life() / 2 {
            *expiry = Expiry { aged: expiry.aging, aging: end.slot(), age_ms: 0 };
        }
        let expired = self.expired(committee);
        self.state.tallies.forget(&end.tips, expired);
        self.state.schedule.review(end, Duration::from_millis(elapsed_ms), committee);
        Arc::new(self.state.clone())
    }

    fn observe(&mut self, header: &BlockHeader, counts_from: Slot, committee: &Committee) {
        if let Some(lane_time) = self.lane_times_ms.get_mut(header.block.lane.as_usize()) {
            *lane_time = header.timestamp_ms;
        }
        self.state.tallies.count(header, counts_from, committee);
        self.state.schedule.on_delivered(header);
    }

    /// If a quorum has a block, few nodes lack it. If only a witness set does, one honest validator may be its only
    /// source, so the others are given half a pipeline in which to fetch it.
    fn next_due(&self, committee: &Committee) -> Option<(BlockRef, Signers)> {
        let (parameters, expired) = (committee.parameters(), self.expired(committee));
        let is_due = |(block, witnessed): &(BlockRef, &Witnessed)| {
            let holders = committee.stake_of(&witnessed.attesters) + committee.stake(block.lane);
            (holders >= committee.quorum() || witnessed.since + parameters.pipeline_depth / 2 <= self.slot)
                && block.slot > expired
                && self
                    .attested_bytes
                    .get(&block.lane)
                    .is_none_or(|bytes| *bytes <= parameters.max_block_bytes)
        };
        self.state
            .tallies
            .witnessed()
            .find(is_due)
            .map(|(block, witnessed)| (block, witnessed.attesters.clone()))
    }
}
