//! What validators sign, send and store, and how each of them is verified.

mod block;
mod byte_array;
mod certificate;
mod committee;
mod crypto;
mod duration;
mod encoding;
mod evidence;
mod genesis;
mod ids;
mod justification;
mod keys;
mod parameters;
mod signers;
mod ticket;
mod trie;
mod vector;
mod verifier;
mod vote;

pub use block::{BlockHeader, BlockRef, MAX_TRANSACTION_BYTES, TxId};
pub use certificate::{Certificate, Group, Invalid};
pub use committee::{Committee, Stage};
pub use crypto::{Claim, Digest, ProposalSignature, Signature, Signer, Verifier};
pub use encoding::{DecodeError, decode, encode, encode_into, encoded_size};
pub use evidence::{Evidence, SignedRoot, Testimony};
pub use genesis::{Genesis, GenesisError, Validator};
pub use ids::{Epoch, Position, Round, Slot, Stake, Time, ValidatorIndex, View};
pub use justification::Justification;
pub use keys::{Ed25519Key, KeyError, SigningKeys, VoteKey};
pub use parameters::{BlockIds, ParameterError, Parameters, Variant};
pub use signers::Signers;
pub use ticket::{Ticket, Timeout, TimeoutCertificate};
pub use trie::longest_shared_prefix;
pub use vector::{Entry, Value, Vector};
pub use verifier::KeyVerifier;
pub use vote::{Basis, SignRequest, Signed, Vote};
