//! Proof that a validator signed two things where it may sign one. Anyone with the genesis can check it.

use serde::{Deserialize, Serialize};

use crate::certificate::check_signers;
use crate::{
    Certificate, Claim, Committee, Digest, Invalid, Position, ProposalSignature, Signature, Signers, Slot,
    ValidatorIndex, Vote,
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = Equivocation))]
#[serde(rename_all = "lowercase", deny_unknown_fields)]
pub enum Evidence {
    /// Two versions of one part of a block.
    Block { validator: ValidatorIndex, slot: Slot, part: u32, versions: [SignedRoot; 2] },
    /// Votes for two vectors in one round.
    Vote { validator: ValidatorIndex, position: Position, votes: [Testimony; 2] },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct SignedRoot {
    pub root: Digest,
    pub signature: ProposalSignature,
}

/// Signed votes of one round: a single one, or a certificate's. A validator that tells each peer something
/// different is caught only when its vote turns up in somebody's aggregate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Testimony {
    /// The digest of each vector, and who voted for it.
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<Vec<String>>))]
    pub groups: Vec<(Digest, Signers)>,
    pub signature: Signature,
}

impl From<&Vote> for Testimony {
    fn from(vote: &Vote) -> Self {
        Self {
            groups: vec![(vote.vector.digest(), [vote.signer].into_iter().collect())],
            signature: vote.signature,
        }
    }
}

impl From<&Certificate> for Testimony {
    fn from(certificate: &Certificate) -> Self {
        let groups = certificate.groups.iter().map(|group| (group.vector.digest(), group.signers.clone()));
        Self { groups: groups.collect(), signature: certificate.signature }
    }
}

impl Testimony {
    /// Verifies the signature, and gives the digest of the vector for which `validator` voted.
    pub fn vote_of(
        &self,
        validator: ValidatorIndex,
        position: Position,
        committee: &Committee,
    ) -> Result<Digest, Invalid> {
        check_signers(self.groups.iter().map(|(_, signers)| signers), 0, committee)?;
        let (vector, _) =
            self.groups.iter().find(|(_, signers)| signers.contains(validator)).ok_or(Invalid::Signers)?;
        let claim = |(vector, signers): &(Digest, Signers)| Claim {
            message: committee.vote_message_by_digest(position, *vector),
            signers: signers.clone(),
        };
        let claims: Vec<Claim> = self.groups.iter().map(claim).collect();
        committee.verifier().verify(&claims, &self.signature).then_some(*vector).ok_or(Invalid::Signature)
    }
}

impl Evidence {
    /// How many pieces of each kind are kept against one validator. One is proof enough.
    pub const KEPT: usize = 16;

    pub fn validator(&self) -> ValidatorIndex {
        let (Self::Block { validator, .. } | Self::Vote { validator, .. }) = self;
        *validator
    }

    pub fn slot(&self) -> Slot {
        match self {
            Self::Block { slot, .. } => *slot,
            Self::Vote { position, .. } => position.slot,
        }
    }

    pub fn kind(&self) -> &'static str {
        match self {
            Self::Block { .. } => "block",
            Self::Vote { .. } => "vote",
        }
    }

    pub fn verify(&self, committee: &Committee) -> Result<(), Invalid> {
        let [first, second] = match self {
            Self::Block { validator, slot, part, versions } => {
                versions.map(|SignedRoot { root, signature }| {
                    let message = committee.proposal_message(*slot, *part, root);
                    let is_signed = committee.verifier().verify_proposal(*validator, &message, &signature);
                    is_signed.then_some(root).ok_or(Invalid::Signature)
                })
            }
            Self::Vote { validator, position, votes } => {
                votes.each_ref().map(|votes| votes.vote_of(*validator, *position, committee))
            }
        };
        if first? == second? { Err(Invalid::NoConflict) } else { Ok(()) }
    }
}
