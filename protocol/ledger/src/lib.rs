//! From decided block ids to one log of transactions, and from one epoch to the next.
//!
//! [`Lanes`], [`OwnLane`] and [`Deferral`] work on block headers alone, beside consensus. The [`Ledger`] sees the
//! transactions: it drops copies, keeps time and the accumulator, and drafts the next epoch. The
//! [`Application`] runs last, and then the ledger can make a checkpoint.

mod application;
mod course;
mod dedup;
mod deferral;
mod forwarding;
mod gate;
mod governance;
mod handover;
mod history;
mod id_table;
mod lanes;
mod ledger;
mod mempool;
mod own_lane;
mod queue;
mod records;
mod reputation;
mod resume;

pub use application::{AppError, Application, CommittedSlot, Snapshots};
pub use dedup::DedupWindow;
pub use deferral::{
    Deferral, DeferralCause, DeferralState, Probation, Probations, Schedule, Tallies, Witnessed,
};
pub use forwarding::{BatchLink, ForwardedBatch, MAX_FORWARDED};
pub use governance::{Rejection, amend};
pub use handover::{Applied, Executed};
pub use history::{History, STORED_LEVEL};
pub use lanes::{Backlog, Lanes, Verdict};
pub use ledger::{Appended, Ledger, Placement};
pub use mempool::{Cursor, LogPosition, Mempool, Refused, Standing, Uncommitted};
pub use own_lane::{OwnLane, Proposal};
pub use queue::Transaction;
pub use records::{Carry, Delivery, Progress, Segment, SlotEnd, SlotRecord, WindowSlot};
pub use reputation::{Reputation, Tally};
