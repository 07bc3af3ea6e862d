//! How each round's vote follows from the round before.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::trie::{fill, longest_shared_prefix};
use crate::{Certificate, Committee, Invalid, Position, Round, Stage, Vector, View};

/// The certificates from which a vote after round 1 is computed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Justification {
    pub previous: Arc<Certificate>,
    /// Round 1's certificate, which round 3 of `fast` needs as well.
    pub inputs: Option<Arc<Certificate>>,
}

impl Justification {
    /// Where the justified vote is cast.
    pub fn position(&self) -> Position {
        self.previous.position.in_round(self.previous.position.round + 1)
    }

    /// The vector that these certificates lead to, if they verify.
    pub fn vector(&self, committee: &Committee) -> Result<Vector, Invalid> {
        let previous = &self.previous;
        match (committee.stage(previous.position), &self.inputs) {
            (Some(Stage::Inputs), None) => Ok(witnessed(previous, committee)),
            (Some(Stage::FastInputs | Stage::Narrow), None) => Ok(previous.low()),
            (Some(Stage::Early), Some(inputs))
                if inputs.position == previous.position.in_round(Round::FIRST) =>
            {
                let (longest, rest) = (previous.high(), witnessed(inputs, committee));
                Ok(longest.iter().chain(rest.iter().skip(longest.len())).cloned().collect())
            }
            _ => Err(Invalid::Position),
        }
    }

    /// Verifies the certificates, and gives the vector that they lead to.
    pub fn verify(&self, committee: &Committee) -> Result<Vector, Invalid> {
        self.previous.verify(committee)?;
        if let Some(inputs) = &self.inputs {
            if inputs.position.round != Round::FIRST {
                return Err(Invalid::Position);
            }
            inputs.verify(committee)?;
        }
        self.vector(committee)
    }

    /// Checks that a vote for `vector` at `position` follows from these certificates.
    pub fn justifies(
        &self,
        position: Position,
        vector: &Vector,
        committee: &Committee,
    ) -> Result<(), Invalid> {
        if self.position() != position {
            return Err(Invalid::Position);
        }
        if self.verify(committee)? == *vector { Ok(()) } else { Err(Invalid::Unjustified) }
    }
}

/// The longest prefix that a witness set of the inputs shares, filled to full length in the first view.
fn witnessed(inputs: &Certificate, committee: &Committee) -> Vector {
    let votes: Vec<_> =
        inputs.groups.iter().map(|group| (&group.vector, committee.stake_of(&group.signers))).collect();
    let prefix = longest_shared_prefix(&votes, committee.witness());
    if inputs.position.view == View::FIRST {
        fill(&prefix, committee.size(), &votes, committee.witness())
    } else {
        prefix
    }
}
