//! Why the guardian did not sign.

use serde::{Deserialize, Serialize};
use sheaf_types::{Digest, Epoch, EpochProofError, Invalid, Position, Slot, ValidatorIndex, View};

use crate::Idle;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Refusal {
    #[error("no node has initialised it since it started")]
    NotInitialized,
    #[error(transparent)]
    Idle(#[from] Idle),
    #[error("its record of signatures belongs to the network with genesis {recorded}, not {given}")]
    WrongChain { recorded: Digest, given: Digest },
    #[error("it is in epoch {current}, not {asked}")]
    WrongEpoch { current: Epoch, asked: Epoch },
    #[error("it signs for {signing_for} in this epoch, not for {asked}")]
    OtherValidator { signing_for: String, asked: String },

    #[error("it has no waypoint yet, so the epoch-change proof must start with the genesis")]
    NeedsGenesis,
    #[error("the genesis is invalid: {0}")]
    InvalidGenesis(String),
    #[error("the epoch-change proof ends in epoch {reaches}, and it is in epoch {current} already")]
    StaleProof { current: Epoch, reaches: Epoch },
    #[error("the epoch-change proof is invalid: {0}")]
    InvalidEpochProof(#[from] EpochProofError),
    #[error("epoch {epoch} switches on the feature `{feature}`, which it does not know; upgrade it")]
    UnknownFeature { epoch: Epoch, feature: String },

    #[error("slot {slot} is closed, like every slot up to {floor}")]
    SlotClosed { slot: Slot, floor: Slot },
    #[error("it is validator {me}, and the block's author is {author}")]
    NotAuthor { me: ValidatorIndex, author: ValidatorIndex },
    #[error("the block for slot {slot} has {roots} roots, which no block can have")]
    InvalidProposal { slot: Slot, roots: u64 },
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

    #[error("the checkpoint for slot {0} does not follow from what opened its epoch")]
    ForeignCheckpoint(Slot),
    #[error("slot {asked} is before its last checkpoint, in slot {last}")]
    LastCheckpoint { asked: Slot, last: Slot },
    #[error("slot {asked} is after slot {last}, whose checkpoint ended the epoch")]
    EpochEnded { asked: Slot, last: Slot },
    #[error("the proof does not show that the log of {to} entries extends the one of {from} that it knows")]
    InvalidExtension { from: u64, to: u64 },
    #[error("the checkpoint for slot {0} lacks the executor's signature; give the node the execution key")]
    MissingExecutionSignature(Slot),
    #[error("the executor's signature on the checkpoint for slot {0} does not verify")]
    InvalidExecutionSignature(Slot),

    #[error("the request has {size} {unit}, and the limit is {limit}")]
    TooLarge { size: u64, limit: u64, unit: String },
    #[error("it cannot store its record of signatures: {0}")]
    Storage(String),
    #[error("it cannot read the request: {0}")]
    Serialization(String),
}

impl Refusal {
    pub(crate) fn unless_within(size: usize, limit: usize, unit: &str) -> Result<(), Self> {
        match size <= limit {
            true => Ok(()),
            false => Err(Self::TooLarge { size: size as u64, limit: limit as u64, unit: unit.into() }),
        }
    }
}
