//! From decided block ids to one log of transactions, and from one epoch to the next.
//!
//! [`Lanes`] and [`OwnLane`] work on block headers alone, beside consensus. The [`Ledger`] sees the
//! transactions: it drops copies, keeps time and the accumulator, and drafts the next epoch. The
//! [`Application`] runs last, and then the ledger can make a checkpoint.

mod application;
mod course;
mod dedup;
mod forwarded;
mod governance;
mod handover;
mod history;
mod lanes;
mod ledger;
mod mempool;
mod own_lane;
mod records;
mod reputation;
mod resume;

pub use application::{AppError, Application, CommittedSlot, Snapshots};
pub use governance::{Rejection, amend};
pub use handover::{Applied, Executed};
pub use history::{History, STORED_LEVEL};
pub use lanes::{Lanes, Verdict};
pub use ledger::{Appended, Ledger, Placement};
pub use mempool::{MAX_FORWARDED, Mempool, Refused};
pub use own_lane::{OwnLane, Proposal};
pub use records::{Carry, Delivery, Progress, Segment, SlotEnd, SlotRecord, WindowSlot};
pub use reputation::{Reputation, Tally};
