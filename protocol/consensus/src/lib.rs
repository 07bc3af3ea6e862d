//! Leaderless consensus, as state machines that do no I/O and read no clock.
//!
//! - [`PrefixConsensus`] is the building block, and can be used alone.
//! - A slot runs one prefix instance on its block ids, and further views if that leaves it undecided.
//! - A [`Replica`] runs one epoch's pipeline of slots, delivers what they decide, and certifies checkpoints.
//! - A [`Restorer`] fetches a snapshot for a node that is too far behind to replay.

mod abridge;
mod block_request;
mod early;
mod offence;
mod prefix;
mod replica;
mod restore;
mod roster;
mod screening;
mod serving;
mod slot;
mod wire;

pub use abridge::{Abridger, Brief, Passage};
pub use block_request::BlockRequest;
pub use early::EarlyPackets;
pub use offence::Offence;
pub use prefix::{InputTooLong, PrefixConsensus, PrefixMessage, PrefixOutput};
pub use replica::{
    Action, Audience, Carryover, DECISIONS_PER_FETCH, Event, Footprint, Halt, MAX_BLOCKS_PER_REPAIR,
    MAX_REPAIRS_IN_FLIGHT, Message, Pacing, Participation, Record, Recovered, Replica, ReplicaStatus,
    SignedBefore, SlotTiming,
};
pub use restore::{
    Anchor, CHUNK_BYTES, Manifest, Offer, RestoreAction, RestoreEvent, RestoreMessage, RestorePolicy,
    RestoreProgress, Restorer, SnapshotCache,
};
pub use roster::{OUTSIDER, Roster};
pub use screening::DecodedLimits;
pub use serving::{Archive, ServingLimit, SyncRequest};
pub use slot::ViewProgress;
pub use wire::{PROTOCOL_VERSION, Packet, PacketLimits, SyncMessage};

// These are the names that the first release exported.
#[doc(hidden)]
#[deprecated = "use `BlockRequest`"]
pub use BlockRequest as Wish;
#[doc(hidden)]
#[deprecated = "use `SnapshotCache`"]
pub use SnapshotCache as Shelf;
#[doc(hidden)]
#[deprecated = "use `SyncRequest`"]
pub use SyncRequest as Request;
