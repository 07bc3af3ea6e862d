//! What validators sign about the result of executing the log.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::certificate::check_signers;
use crate::{
    Claim, Committee, Digest, Epoch, EpochState, Invalid, Signature, Signers, Slot, TreeHash, TreeHead,
    ValidatorIndex, encode,
};

/// The application's own digest of its state. It is empty if the application keeps none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct AppHash(#[serde(with = "crate::hex_bytes")] pub Vec<u8>);

impl AppHash {
    pub const MAX_BYTES: usize = 128;
}

impl fmt::Display for AppHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0))
    }
}

/// The state after one slot. Every honest node computes the same one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Checkpoint {
    pub genesis: Digest,
    pub epoch: Epoch,
    /// The hash of the checkpoint that opened the epoch, or of the genesis. So a waypoint fixes every
    /// epoch before it too.
    pub opened_by: Digest,
    pub slot: Slot,
    pub log_size: u64,
    pub accumulator_root: TreeHash,
    pub app_hash: AppHash,
    pub time_ms: u64,
    /// The id of each lane's last delivered block.
    pub tips: Vec<Digest>,
    /// At an epoch's last slot, and only there.
    #[cfg_attr(feature = "openapi", schema(required))]
    pub handover: Option<Handover>,
}

/// All that the next epoch starts from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Handover {
    pub next: EpochState,
    /// Of where the deduplication window starts and of its slots. The accumulator covers its ids.
    pub dedup_window: Digest,
    pub lane_times: Digest,
    pub reputation: Digest,
}

impl Checkpoint {
    pub fn hash(&self) -> Digest {
        Digest::of("sheaf/checkpoint", self)
    }

    pub fn tree(&self) -> TreeHead {
        TreeHead { size: self.log_size, root: self.accumulator_root }
    }

    /// What an execution key signs.
    pub fn execution_message(&self) -> Vec<u8> {
        encode(&("sheaf/execution", self.genesis, self.epoch, self.slot, self.hash()))
    }

    /// Whether it claims to be of `committee`'s epoch.
    pub fn belongs_to(&self, committee: &Committee) -> bool {
        (self.genesis, self.epoch, self.opened_by)
            == (committee.genesis(), committee.epoch(), committee.opening().hash)
            && self.slot > committee.opening().slot
    }
}

/// One validator's signature on a checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CheckpointVote {
    pub slot: Slot,
    pub hash: Digest,
    pub signer: ValidatorIndex,
    pub signature: Signature,
}

/// A checkpoint with a quorum's aggregate signature. Nothing vouches for it until it is verified.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct CertifiedCheckpoint {
    pub checkpoint: Checkpoint,
    pub signers: Signers,
    pub signature: Signature,
}

impl CertifiedCheckpoint {
    pub fn verify(&self, committee: &Committee) -> Result<(), Invalid> {
        if !self.checkpoint.belongs_to(committee) {
            return Err(Invalid::Epoch);
        }
        check_signers([&self.signers].into_iter(), committee.quorum(), committee)?;
        let message = committee.checkpoint_message(self.checkpoint.slot, self.checkpoint.hash());
        let claim = Claim { message, signers: self.signers.clone() };
        committee.verifier().verify(&[claim], &self.signature).then_some(()).ok_or(Invalid::Signature)
    }
}
