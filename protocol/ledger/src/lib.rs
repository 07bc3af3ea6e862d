//! From decided block ids to one log of transactions.
//!
//! [`Lanes`] and [`OwnLane`] work on block headers alone, beside consensus. The [`Ledger`] sees the
//! transactions, drops copies and keeps time. The [`Application`] runs last.

mod application;
mod dedup;
mod lanes;
mod ledger;
mod mempool;
mod own_lane;
mod records;

pub use application::{AppError, Application, CommittedSlot};
pub use lanes::{Lanes, Verdict};
pub use ledger::{Appended, Ledger, Placement, WindowSlot};
pub use mempool::{Mempool, Refused};
pub use own_lane::{OwnLane, Proposal};
pub use records::{Delivery, Segment, SlotEnd, SlotRecord};
