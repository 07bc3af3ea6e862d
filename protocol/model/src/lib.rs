//! Every way in which one slot can go from view to view, among four equal validators of which one is faulty.
//!
//! The adversary holds the faulty validator's keys, runs the network, and has compromised the other three
//! nodes: it may ask their guardians for anything, in any order. So the state has no nodes, messages or
//! timers. It is three [`Guardian`]s, and a record of what has been signed. Signatures cannot be forged, and
//! slots share nothing but the guardian's floor, which only refuses more.

mod guardian;
mod properties;
mod slot;
mod ticket;
mod view;

pub use guardian::{Answer, Call, Guardian};
pub use properties::NO_FORK;
pub use slot::{SlotModel, State, Step};
pub use ticket::{High, Ticket, Value, View};
pub use view::Output;

/// A rule that can be left out, to show that the check notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// A timeout names no view below that of a ticket which its guardian has seen.
    PreferredView,
    /// An input holds the value to which its ticket leads.
    InputMatchesTicket,
    /// A ticket made of timeouts carries the certificate of the highest view that they name.
    HighestNamedView,
    /// Equal inputs decide only if they are every validator's. Without this, all but one will do.
    EverySigner,
}
