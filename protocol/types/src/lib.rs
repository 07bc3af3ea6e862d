//! What validators sign, send and store, and how each of them is verified.

mod accumulator;
pub mod appendix;
mod block;
mod byte_array;
mod certificate;
mod checkpoint;
mod committee;
mod crypto;
mod duration;
mod encoding;
mod epoch;
mod epoch_proof;
mod evidence;
mod genesis;
mod hex_bytes;
mod ids;
mod justification;
mod keys;
mod observations;
#[cfg(feature = "openapi")]
mod openapi;
mod parameters;
mod signers;
mod system;
mod ticket;
mod tree_proofs;
mod trie;
mod validator;
mod vector;
mod verifier;
mod vote;

pub use accumulator::{Accumulator, Subtree, TreeHash};
pub use block::{BlockHeader, BlockRef, MAX_TRANSACTION_BYTES, TxId};
pub use certificate::{Certificate, Group, Invalid};
pub use checkpoint::{AppHash, CertifiedCheckpoint, Checkpoint, CheckpointVote, Handover};
pub use committee::{Committee, Stage};
pub use crypto::{Claim, Digest, ProposalSignature, Scheme, Signature, Signer, Verifier};
#[doc(hidden)]
pub use duration::parse as parse_duration;
pub use encoding::{DecodeError, decode, encode, encode_into, encoded_size};
pub use epoch::{Charter, EpochState, MalformedWaypoint, Opening, Waypoint};
pub use epoch_proof::{EpochProof, EpochProofError};
pub use evidence::{Evidence, SignedRoot, Testimony};
pub use genesis::{Genesis, GenesisError};
pub use ids::{Epoch, Position, Round, Slot, Stake, Time, ValidatorIndex, View};
pub use justification::Justification;
pub use keys::{Ed25519Key, Ed25519Signature, KeyError, SigningKeys, VoteKey};
pub use observations::Observations;
pub use parameters::{BlockIds, Feature, ParameterError, Parameters, RankingPolicy, Variant};
pub use signers::Signers;
pub use system::{Approval, Change, Order, SystemTransaction};
pub use ticket::{Ticket, Timeout, TimeoutCertificate};
pub use tree_proofs::{ExtensionProof, InclusionProof, TreeHead};
pub use trie::longest_shared_prefix;
pub use validator::Validator;
pub use vector::{Entry, Value, Vector};
pub use verifier::CachedVerifier;
pub use vote::{Basis, SignRequest, Signed, Vote};

// This is the name that the first release exported.
#[doc(hidden)]
#[deprecated = "use `CachedVerifier`"]
pub use CachedVerifier as Curves;
