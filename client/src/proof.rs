//! Verification, with no I/O.

use serde::{Deserialize, Serialize};
use sheaf_types::{CachedVerifier, Checkpoint, Committee, Epoch, InclusionProof, Opening, TxId};

use crate::{CertifiedCheckpoint, EpochProof, TxHash, Waypoint};

/// A node's claim that a transaction is in the log that a checkpoint certifies.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(typed_builder::TypedBuilder, utoipa::ToSchema))]
#[non_exhaustive]
pub struct TxProof {
    /// The transaction's id.
    pub hash: TxHash,
    /// Its place in the log.
    pub index: u64,
    /// The hashes that lead from it to the checkpoint's accumulator root.
    pub proof: InclusionProof,
    /// A checkpoint that covers it.
    pub checkpoint: CertifiedCheckpoint,
}

/// All that it takes to verify a transaction from a waypoint. It can be saved as JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proof {
    version: u32,
    epochs: EpochProof,
    transaction: TxProof,
}

/// What a proof shows. The slot is not part of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Verified {
    /// The transaction's id.
    pub hash: TxHash,
    /// Its place in the log.
    pub index: u64,
    /// The newest waypoint on the way, which is as good as the one that was trusted.
    pub waypoint: Waypoint,
}

/// Why a proof shows nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// It is in a format that this client does not read.
    #[error("it has version {0}, and this build reads version {current}", current = Proof::VERSION)]
    Version(u32),
    /// It is for this transaction instead.
    #[error("it is for another transaction, {0}")]
    OtherTransaction(TxHash),
    /// The waypoint is of another network, mistyped, or newer than the node or the proof.
    #[error("its chain does not include the waypoint {0}")]
    UnknownWaypoint(Waypoint),
    /// The chain of epochs is broken, for this reason.
    #[error("the chain of epochs is broken: {0}")]
    Epochs(String),
    /// The validators who signed it are from before the waypoint.
    #[error("its checkpoint is older than the waypoint")]
    Stale,
    /// Its checkpoint is not certified, for this reason.
    #[error("its checkpoint is invalid: {0}")]
    Checkpoint(String),
    /// The hashes do not lead to the checkpoint's root.
    #[error("the transaction is not at that index of the certified log")]
    NotIncluded,
}

impl Proof {
    const VERSION: u32 = 1;

    /// Puts together a node's two answers. The epochs must reach the checkpoint's.
    pub fn new(epochs: EpochProof, transaction: TxProof) -> Self {
        Self { version: Self::VERSION, epochs, transaction }
    }

    /// Checks that the transaction `hash` is in the log of the network that `waypoint` belongs to.
    pub fn verify(&self, hash: &TxHash, waypoint: Waypoint) -> Result<Verified, ProofError> {
        if self.version != Self::VERSION {
            return Err(ProofError::Version(self.version));
        }
        if self.transaction.is_at(waypoint) {
            return self.transaction.verify_entry(hash, waypoint);
        }
        let links = needed_links(self.epochs.clone(), waypoint, self.transaction.epoch())?;
        self.transaction.verify(hash, &follow(&links, waypoint)?)
    }
}

impl TxProof {
    pub(crate) fn epoch(&self) -> Epoch {
        self.checkpoint.checkpoint.epoch
    }

    /// Whether its checkpoint is the one that `waypoint` names, and so needs no signature.
    pub(crate) fn is_at(&self, waypoint: Waypoint) -> bool {
        waypoint_of(&self.checkpoint.checkpoint) == Some(waypoint)
    }

    /// `committee` must be trusted.
    pub(crate) fn verify(&self, hash: &TxHash, committee: &Committee) -> Result<Verified, ProofError> {
        let (reached, needed) = (committee.epoch(), self.epoch());
        if reached > needed {
            return Err(ProofError::Stale);
        }
        if reached < needed {
            let reason = format!("it stops at epoch {reached}, and the checkpoint is of epoch {needed}");
            return Err(ProofError::Epochs(reason));
        }
        self.checkpoint.verify(committee).map_err(|cause| ProofError::Checkpoint(cause.to_string()))?;
        let newest = waypoint_of(&self.checkpoint.checkpoint).unwrap_or(committee.opening().waypoint());
        self.verify_entry(hash, newest)
    }

    /// The checkpoint must be trusted.
    pub(crate) fn verify_entry(&self, hash: &TxHash, waypoint: Waypoint) -> Result<Verified, ProofError> {
        if self.hash != *hash {
            return Err(ProofError::OtherTransaction(self.hash));
        }
        if !self.proof.proves(&TxId(*hash.as_bytes()), self.index, self.checkpoint.checkpoint.tree()) {
            return Err(ProofError::NotIncluded);
        }
        Ok(Verified { hash: *hash, index: self.index, waypoint })
    }
}

/// Keeps the waypoint's own link, and those after it that end epochs before `epoch`.
pub(crate) fn needed_links(
    mut links: EpochProof,
    waypoint: Waypoint,
    epoch: Epoch,
) -> Result<EpochProof, ProofError> {
    links.genesis.take_if(|genesis| genesis.waypoint() != waypoint);
    if links.genesis.is_none() {
        let own = links.checkpoints.iter().position(|link| waypoint_of(&link.checkpoint) == Some(waypoint));
        links.checkpoints.drain(..own.ok_or(ProofError::UnknownWaypoint(waypoint))?);
    }
    let own = usize::from(links.genesis.is_none());
    let later = links.checkpoints.iter().skip(own).take_while(|link| link.checkpoint.epoch < epoch).count();
    links.checkpoints.truncate(own + later);
    Ok(links)
}

pub(crate) fn follow(links: &EpochProof, waypoint: Waypoint) -> Result<Committee, ProofError> {
    links.verify(waypoint, &CachedVerifier::default()).map_err(|cause| ProofError::Epochs(cause.to_string()))
}

fn waypoint_of(checkpoint: &Checkpoint) -> Option<Waypoint> {
    Opening::after(checkpoint).map(|opening| opening.waypoint())
}
