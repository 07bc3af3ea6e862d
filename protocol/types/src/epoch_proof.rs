//! From a waypoint to a later epoch's validators, trusting nothing else.

use serde::{Deserialize, Serialize};

use crate::{
    CertifiedCheckpoint, Committee, Epoch, Genesis, GenesisError, Invalid, Opening, Scheme, Waypoint,
};

/// What opened each of some consecutive epochs, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct EpochProof {
    /// The first link, if the proof starts with epoch 0.
    #[cfg_attr(feature = "openapi", schema(required))]
    pub genesis: Option<Genesis>,
    pub checkpoints: Vec<CertifiedCheckpoint>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum EpochProofError {
    #[error("it is empty")]
    Empty,
    #[error("none of its links is the waypoint {0}")]
    MissesWaypoint(Waypoint),
    #[error("its checkpoint for epoch {0} does not end that epoch")]
    NoHandover(Epoch),
    #[error("the checkpoint that should end epoch {epoch} is invalid: {cause}")]
    Link { epoch: Epoch, cause: Invalid },
    #[error("the state of epoch {epoch} is invalid: {cause}")]
    State { epoch: Epoch, cause: String },
}

impl EpochProof {
    /// The most checkpoints that a node puts in one.
    pub const MAX_LINKS: usize = 64;

    /// Finds the link that `waypoint` names, checks each later one against the validators of the one before,
    /// and gives the last epoch's committee. Links before the waypoint are ignored.
    pub fn verify(&self, waypoint: Waypoint, scheme: &dyn Scheme) -> Result<Committee, EpochProofError> {
        if self.genesis.is_none() && self.checkpoints.is_empty() {
            return Err(EpochProofError::Empty);
        }
        let mut links = self.checkpoints.iter();
        let later = links.by_ref().filter_map(|link| Opening::after(&link.checkpoint));
        let mut openings = self.genesis.iter().map(Opening::of_genesis).chain(later);
        let trusted = openings.find(|opening| opening.waypoint() == waypoint);
        let committee = committee_of(trusted.ok_or(EpochProofError::MissesWaypoint(waypoint))?, scheme)?;
        links.try_fold(committee, |committee, link| committee.next(link, scheme))
    }
}

impl Committee {
    /// Verifies the checkpoint that ends this epoch, and gives the next one's committee.
    pub fn next(&self, end: &CertifiedCheckpoint, scheme: &dyn Scheme) -> Result<Self, EpochProofError> {
        let epoch = self.epoch();
        end.verify(self).map_err(|cause| EpochProofError::Link { epoch, cause })?;
        let opening = Opening::after(&end.checkpoint).filter(|opening| opening.state.epoch == epoch + 1);
        committee_of(opening.ok_or(EpochProofError::NoHandover(epoch))?, scheme)
    }
}

fn committee_of(opening: Opening, scheme: &dyn Scheme) -> Result<Committee, EpochProofError> {
    let epoch = opening.state.epoch;
    let invalid = |cause: GenesisError| EpochProofError::State { epoch, cause: cause.to_string() };
    Committee::new(opening, scheme).map_err(invalid)
}
