//! Leaderless consensus, as state machines that do no I/O and read no clock.
//!
//! - [`PrefixConsensus`] is the building block, and can be used alone.
//! - A slot runs one prefix instance on its block ids, and further views if that leaves it undecided.
//! - A [`Replica`] runs a pipeline of slots, and delivers what they decide.

mod prefix;
mod replica;
mod serving;
mod slot;
mod wire;

pub use prefix::{InputTooLong, PrefixConsensus, PrefixMessage, PrefixOutput};
pub use replica::{
    Action, Audience, DECISIONS_PER_FETCH, Event, Footprint, MAX_BLOCKS_PER_REPAIR, Message, Pacing, Record,
    Recovered, Replica, ReplicaStatus,
};
pub use serving::ServingLimit;
pub use slot::ViewProgress;
pub use wire::{
    BLOCK_ANSWER_BYTES, DECISION_ANSWER_BYTES, PROTOCOL_VERSION, Packet, PacketLimits, SyncMessage,
};
