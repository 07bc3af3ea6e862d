//! Blocks of lane 0, named by their slot and a letter.

use std::time::Duration;

use sheaf_fixtures::{Network, at, id, value};
use sheaf_ledger::{Lanes, SlotEnd};
use sheaf_types::{
    BlockHeader, BlockRef, Committee, Feature, Parameters, Position, Slot, Time, ValidatorIndex,
};

pub const MIB: u64 = 1 << 20;

/// A pipeline of two slots, so a lane holds 8 blocks; and 3 MiB, in blocks of up to 2.
pub fn small_committee() -> Committee {
    let parameters = Parameters {
        pipeline_depth: 2,
        max_block_bytes: 2 * MIB,
        max_lane_bytes: 3 * MIB,
        ..Parameters::default()
    };
    Network::new(&[1; 4], parameters).committee
}

/// As [`small_committee`], with deferred lanes.
pub fn deferring_committee(size: usize) -> Committee {
    let features = vec![Feature::DeferredLanes.name().into()];
    Network::new(&vec![1; size], Parameters { features, ..small_committee().parameters().clone() }).committee
}

pub fn at_ms(milliseconds: u64) -> Time {
    Time(Duration::from_millis(milliseconds))
}

pub fn block(slot: u64, letter: char) -> BlockRef {
    BlockRef { slot: Slot(slot), lane: ValidatorIndex(0), id: id(letter) }
}

pub fn header(block: BlockRef, parent: BlockRef, payload_bytes: u64) -> BlockHeader {
    BlockHeader { payload_bytes, ..BlockHeader::empty(block, parent) }
}

/// Delivers a block, and names what that brought.
pub fn deliver(lanes: &mut Lanes, block: BlockRef) -> Result<Vec<BlockRef>, BlockRef> {
    Ok(lanes.deliver(block)?.iter().map(|header| header.block).collect())
}

pub fn slot_end(slot: u64, tips: &[BlockRef]) -> SlotEnd {
    SlotEnd {
        decided_at: Position { slot: Slot(slot), ..at(1, 2) },
        ranking: [2, 0, 3, 1].map(ValidatorIndex).into(),
        value: value("a-"),
        tips: tips.to_vec(),
    }
}
