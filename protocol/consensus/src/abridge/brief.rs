//! A message of a slot's first view that holds one vector throughout, with a digest in its place.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sheaf_types::{
    Certificate, Digest, Group, Justification, Position, Round, Signature, Signers, Slot, ValidatorIndex,
    Vector, View, Vote, encoded_size,
};

use super::first_round;
use crate::Message;

/// Room for the bitmap of the largest committee.
const MAX_BYTES: usize = 512;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Brief {
    pub slot: Slot,
    pub vector: Digest,
    body: Body,
}

/// A vote's signer is its sender.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Body {
    Input(Signature),
    SecondVote { signature: Signature, inputs: Unanimous },
    Decision(Round, Unanimous),
}

/// A certificate whose votes are all for the one vector.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Unanimous {
    signers: Signers,
    signature: Signature,
}

impl Unanimous {
    fn of(certificate: &Certificate) -> Option<(Self, &Vector)> {
        let [Group { vector, signers, justification: None }] = &certificate.groups[..] else { return None };
        Some((Self { signers: signers.clone(), signature: certificate.signature }, vector))
    }

    fn at(self, position: Position, vector: &Vector) -> Arc<Certificate> {
        let group = Group { vector: vector.clone(), signers: self.signers, justification: None };
        Arc::new(Certificate { position, groups: vec![group], signature: self.signature })
    }
}

impl Brief {
    /// `None` for a message that cannot be abridged.
    pub(super) fn of(message: &Message) -> Option<Self> {
        let (position, vector, body) = match message {
            Message::Vote(Vote { position, vector, justification: None, signature, .. }) => {
                (*position, vector, Body::Input(*signature))
            }
            Message::Vote(Vote { position, vector, justification: Some(grounds), signature, .. })
                if position.round == Round(2) =>
            {
                let (inputs, _) = Unanimous::of(&grounds.previous).filter(|(_, input)| *input == vector)?;
                (*position, vector, Body::SecondVote { signature: *signature, inputs })
            }
            Message::Decision(certificate) => {
                let (votes, vector) = Unanimous::of(certificate)?;
                (certificate.position, vector, Body::Decision(certificate.position.round, votes))
            }
            _ => return None,
        };
        (position.view == View::FIRST).then(|| Self { slot: position.slot, vector: vector.digest(), body })
    }

    pub(super) fn is_input(&self) -> bool {
        matches!(self.body, Body::Input(_))
    }

    /// Whether it is no larger than an honest one, and so may be kept.
    pub(super) fn is_small(&self) -> bool {
        encoded_size(self) <= MAX_BYTES
    }

    pub(super) fn expand(self, signer: ValidatorIndex, vector: &Vector) -> Message {
        let first = first_round(self.slot);
        let vote = |position, justification, signature| {
            Message::Vote(Vote { position, vector: vector.clone(), justification, signer, signature })
        };
        match self.body {
            Body::Input(signature) => vote(first, None, signature),
            Body::SecondVote { signature, inputs } => {
                let grounds = Justification { previous: inputs.at(first, vector), inputs: None };
                vote(first.in_round(Round(2)), Some(grounds), signature)
            }
            Body::Decision(round, votes) => Message::Decision(votes.at(first.in_round(round), vector)),
        }
    }
}
