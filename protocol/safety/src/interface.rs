//! What a node asks, and what its guardian answers.

use serde::{Deserialize, Serialize};
use sheaf_types::{
    Checkpoint, CheckpointVote, Digest, Ed25519Signature, Epoch, EpochProof, ExtensionProof,
    ProposalSignature, SignRequest, Signed, Slot, ValidatorIndex,
};

use crate::ConsensusState;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    ConsensusState,
    /// The proof starts with the link that opens the guardian's epoch. `name` is the validator that the node
    /// runs: the guardian signs only if it holds the keys that the set lists for that name.
    Initialize {
        proof: Box<EpochProof>,
        name: String,
    },
    /// Asks for one signature for each part of the author's block.
    Proposal {
        epoch: Epoch,
        author: ValidatorIndex,
        slot: Slot,
        roots: Vec<Digest>,
    },
    /// Asks for a vote or a timeout.
    Message {
        epoch: Epoch,
        request: SignRequest,
    },
    /// `extension` starts at [`ConsensusState::signed_log_size`], and `execution` signs
    /// [`Checkpoint::execution_message`].
    Checkpoint {
        checkpoint: Box<Checkpoint>,
        extension: ExtensionProof,
        execution: Option<Ed25519Signature>,
    },
}

impl Request {
    /// A block has at most 1,024 FEC sets, and one root over them.
    pub const MAX_ROOTS: usize = 1025;
    /// No encoded [`SignRequest`] may be larger. The record keeps what it brings, so this bounds the record.
    pub const MAX_MESSAGE_BYTES: usize = 16 << 20;
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Response {
    /// This answers [`Request::ConsensusState`] and [`Request::Initialize`].
    State(Box<ConsensusState>),
    Proposal(Vec<ProposalSignature>),
    Signed(Signed),
    Checkpoint(CheckpointVote),
}
