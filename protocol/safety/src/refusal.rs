//! Why the guardian did not sign.

use sheaf_types::{Digest, Epoch, Invalid, Position, Slot, View};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("its record of signatures belongs to the network with genesis {recorded}, not {given}")]
    WrongChain { recorded: Digest, given: Digest },
    #[error("it is in epoch {current}, not {asked}")]
    WrongEpoch { current: Epoch, asked: Epoch },
    #[error("slot {slot} is closed, like every slot up to {floor}")]
    SlotClosed { slot: Slot, floor: Slot },
    #[error("it has signed another block for slot {0}")]
    ConflictingProposal(Slot),
    #[error("{asked} is not after its last vote, in {last}")]
    LastVoted { asked: Position, last: Position },
    #[error("view {asked} is not after view {timed_out}, in which it timed out")]
    TimedOut { asked: View, timed_out: View },
    #[error("the timeout names view {named}, and it knows of a value in view {preferred}")]
    PreferredView { named: View, preferred: View },
    #[error("there is no ticket for view {view} of slot {slot}")]
    NoTicket { slot: Slot, view: View },
    #[error("the input for {0} is malformed, or its ticket leads to another value")]
    InvalidInput(Position),
    #[error("a certificate is invalid: {0}")]
    InvalidCertificate(#[from] Invalid),
    #[error("it cannot store its record of signatures: {0}")]
    Storage(String),
}
