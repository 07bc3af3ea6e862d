//! Hashes and signatures, and the seam between the protocol and the curves.

use std::sync::Arc;

use serde::Serialize;

use crate::byte_array::byte_array;
use crate::{GenesisError, Signers, Validator, ValidatorIndex, encode};

byte_array!(
    /// A BLAKE3 hash.
    Digest, 32
);
byte_array!(
    /// A BLS signature on a vote or a timeout, or an aggregate of them. Unchecked bytes.
    Signature, 48
);
byte_array!(
    /// An Ed25519 signature on an FEC set. Unchecked bytes.
    ProposalSignature, 64
);

impl Digest {
    /// Hashes `value` under a domain tag, so that no hash can stand for another kind of thing.
    pub fn of<T: Serialize + ?Sized>(domain: &str, value: &T) -> Self {
        Self(*blake3::hash(&encode(&(domain, value))).as_bytes())
    }

    /// As [`Digest::of`], for bytes that need no encoding.
    pub fn of_bytes(domain: &str, bytes: &[u8]) -> Self {
        Self(*blake3::Hasher::new().update(&encode(domain)).update(bytes).finalize().as_bytes())
    }
}

/// A statement that some validators all signed one message.
#[derive(Debug, Serialize)]
pub struct Claim {
    pub message: Vec<u8>,
    pub signers: Signers,
}

/// Checks signatures against one validator set.
pub trait Verifier: Send + Sync {
    /// Adds signatures together without checking them. `None` if one is not even well formed.
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature>;

    /// Whether `signature` is the aggregate of exactly the claimed signatures.
    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool;

    fn verify_proposal(&self, author: ValidatorIndex, message: &[u8], signature: &ProposalSignature) -> bool;
}

/// Makes the verifier for each epoch's validators.
pub trait Scheme: Send + Sync {
    fn verifier(&self, validators: &[Validator]) -> Result<Arc<dyn Verifier>, GenesisError>;
}

/// One validator's signing keys.
pub trait Signer: Send {
    /// Whether these are the keys that `validator` lists.
    fn signs_for(&self, validator: &Validator) -> bool;

    fn sign(&self, message: &[u8]) -> Signature;

    fn sign_proposal(&self, message: &[u8]) -> ProposalSignature;
}
