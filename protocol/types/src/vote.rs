//! Votes, and what a node asks its guardian to sign.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Certificate, Justification, Position, Signature, Slot, Ticket, Timeout, ValidatorIndex, Vector};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    pub position: Position,
    pub vector: Vector,
    /// Absent in round 1, and only there.
    pub justification: Option<Justification>,
    pub signer: ValidatorIndex,
    pub signature: Signature,
}

/// What a vote is made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Basis {
    Input(Vector),
    Justified(Justification),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SignRequest {
    /// From view 2 on a vote needs a ticket for its view; in round 1, the one that leads to its value.
    Vote {
        position: Position,
        basis: Basis,
        ticket: Option<Ticket>,
    },
    Timeout {
        ticket: Ticket,
        empty: Arc<Certificate>,
        best: Arc<Certificate>,
    },
}

impl SignRequest {
    pub fn slot(&self) -> Slot {
        match self {
            Self::Vote { position, .. } => position.slot,
            Self::Timeout { ticket, .. } => ticket.slot(),
        }
    }
}

/// A guardian's answer to a [`SignRequest`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Signed {
    Vote(Vote),
    Timeout(Timeout),
}

impl Signed {
    pub fn slot(&self) -> Slot {
        match self {
            Self::Vote(vote) => vote.position.slot,
            Self::Timeout(timeout) => timeout.slot(),
        }
    }
}
