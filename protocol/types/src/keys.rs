//! Public and secret keys.

use blst::BLST_ERROR::BLST_SUCCESS;
use blst::min_sig as bls;
use ed25519_dalek::Signer as _;

use crate::byte_array::byte_array;
use crate::{ProposalSignature, Signature, Signer, Validator};

pub(crate) const SIGNATURE_SUITE: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
const POSSESSION_SUITE: &[u8] = b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";

byte_array!(
    /// A compressed BLS12-381 public key.
    VoteKey, 96
);
byte_array!(
    /// An Ed25519 public key.
    Ed25519Key, 32
);
byte_array!(
    /// An operator's or an executor's signature. Unchecked bytes.
    Ed25519Signature, 64
);

/// Why a public key may not enter a validator set.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum KeyError {
    #[error("it is not a valid public key")]
    Invalid,
    #[error("its proof of possession does not verify")]
    NotPossessed,
}

impl VoteKey {
    /// Checks the subgroup, that it is not the identity, and that its owner holds the secret.
    /// Without the last, one validator could forge an aggregate in the name of all.
    pub(crate) fn validate(&self, possession: &Signature) -> Result<(), KeyError> {
        let key = self.point()?;
        let proof = bls::Signature::sig_validate(&possession.0, true).map_err(|_| KeyError::NotPossessed)?;
        match proof.verify(false, &self.0, POSSESSION_SUITE, &[], &key, false) {
            BLST_SUCCESS => Ok(()),
            _ => Err(KeyError::NotPossessed),
        }
    }

    pub(crate) fn point(&self) -> Result<bls::PublicKey, KeyError> {
        bls::PublicKey::key_validate(&self.0).map_err(|_| KeyError::Invalid)
    }
}

impl Ed25519Signature {
    pub fn new(seed: &[u8; 32], message: &[u8]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed).sign(message).to_bytes())
    }
}

impl Ed25519Key {
    /// The public key of a secret seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(ed25519_dalek::SigningKey::from_bytes(seed).verifying_key().to_bytes())
    }

    pub fn has_signed(&self, message: &[u8], signature: &Ed25519Signature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        self.validate().is_ok_and(|key| key.verify_strict(message, &signature).is_ok())
    }

    pub(crate) fn validate(&self) -> Result<ed25519_dalek::VerifyingKey, KeyError> {
        ed25519_dalek::VerifyingKey::from_bytes(&self.0)
            .ok()
            .filter(|key| !key.is_weak())
            .ok_or(KeyError::Invalid)
    }
}

/// The two secrets that a guardian holds. Both are wiped from memory on drop.
pub struct SigningKeys {
    vote: bls::SecretKey,
    proposal: ed25519_dalek::SigningKey,
}

impl SigningKeys {
    /// Derives the keys from two independent, uniformly random seeds.
    pub fn from_seeds(vote_seed: &[u8; 32], proposal_seed: &[u8; 32]) -> Self {
        Self {
            vote: bls::SecretKey::key_gen(vote_seed, &[]).expect("32 bytes of seed are enough"),
            proposal: ed25519_dalek::SigningKey::from_bytes(proposal_seed),
        }
    }

    pub fn vote_key(&self) -> VoteKey {
        VoteKey(self.vote.sk_to_pk().compress())
    }

    pub fn proof_of_possession(&self) -> Signature {
        Signature(self.vote.sign(&self.vote_key().0, POSSESSION_SUITE, &[]).compress())
    }

    pub fn proposal_key(&self) -> Ed25519Key {
        Ed25519Key(self.proposal.verifying_key().to_bytes())
    }
}

impl Signer for SigningKeys {
    fn signs_for(&self, validator: &Validator) -> bool {
        validator.proposal_key == self.proposal_key() && validator.vote_key == self.vote_key()
    }

    fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.vote.sign(message, SIGNATURE_SUITE, &[]).compress())
    }

    fn sign_proposal(&self, message: &[u8]) -> ProposalSignature {
        ProposalSignature(self.proposal.sign(message).to_bytes())
    }
}
