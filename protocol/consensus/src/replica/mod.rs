//! One node's whole consensus state in one epoch: a pipeline of slots between events and actions.

mod attester;
mod carryover;
mod catch_up;
mod certifier;
mod chain;
mod deferred_lanes;
mod epoch_end;
mod forwarding;
mod halt;
mod interface;
mod lateness;
mod leads;
mod offences;
mod outbox;
mod pacer;
mod participation;
mod peers;
mod presence;
mod ranking;
mod repair;
mod restart;
mod signing;
mod state;
mod steps;
mod subscriptions;
#[cfg(test)]
mod tests;
mod vote_watch;

pub use carryover::Carryover;
pub use catch_up::DECISIONS_PER_FETCH;
pub use halt::Halt;
pub use interface::{
    Action, Audience, Event, Footprint, Message, Record, Recovered, ReplicaStatus, SignedBefore,
};
pub(crate) use outbox::Outbox;
pub use pacer::Pacing;
pub use participation::{Participation, SlotTiming};
pub(crate) use presence::Presence;
pub use repair::{MAX_BLOCKS_PER_REPAIR, MAX_REPAIRS_IN_FLIGHT};
pub use state::Replica;
