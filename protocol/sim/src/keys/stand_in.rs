//! Signatures that are a thousand times cheaper than real ones.

use std::sync::Arc;

use sheaf_types::{
    Claim, Digest, GenesisError, ProposalSignature, Scheme, Signature, Signer, Validator, ValidatorIndex,
    Verifier,
};

pub(super) struct StandIn;

impl Scheme for StandIn {
    fn verifier(&self, validators: &[Validator]) -> Result<Arc<dyn Verifier>, GenesisError> {
        Ok(Arc::new(StandInVerifier(validators.iter().map(StandInKey::of).collect())))
    }
}

/// It follows from the public keys, and is secret only because no adversary can reach this module.
#[derive(PartialEq, Eq)]
pub(super) struct StandInKey {
    vote: [u8; 32],
    proposal: [u8; 32],
}

impl StandInKey {
    pub fn of(validator: &Validator) -> Self {
        let secret = |public: &[u8]| Digest::of_bytes("sheaf/sim-stand-in", public).0;
        Self { vote: secret(&validator.vote_key.0), proposal: secret(&validator.proposal_key.0) }
    }

    fn sign_hashed(&self, message: &blake3::Hash) -> Signature {
        Signature(padded(blake3::keyed_hash(&self.vote, message.as_bytes())))
    }
}

/// Signatures keep their real sizes, so that the bytes counted on a link are the real ones.
fn padded<const N: usize>(tag: blake3::Hash) -> [u8; N] {
    let mut bytes = [0; N];
    bytes[..blake3::OUT_LEN].copy_from_slice(tag.as_bytes());
    bytes
}

impl Signer for StandInKey {
    fn signs_for(&self, validator: &Validator) -> bool {
        *self == Self::of(validator)
    }

    fn sign(&self, message: &[u8]) -> Signature {
        self.sign_hashed(&blake3::hash(message))
    }

    fn sign_proposal(&self, message: &[u8]) -> ProposalSignature {
        ProposalSignature(padded(blake3::keyed_hash(&self.proposal, message)))
    }
}

struct StandInVerifier(Vec<StandInKey>);

/// Addition, not XOR: as with BLS, a signature that is counted twice must not vanish.
fn add(sum: Signature, term: &Signature) -> Signature {
    Signature(std::array::from_fn(|byte| sum.0[byte].wrapping_add(term.0[byte])))
}

impl Verifier for StandInVerifier {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        let (first, rest) = signatures.split_first()?;
        Some(rest.iter().fold(*first, add))
    }

    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool {
        let mut expected = None;
        for claim in claims {
            let message = blake3::hash(&claim.message);
            for signer in claim.signers.iter() {
                let Some(key) = self.0.get(signer.as_usize()) else { return false };
                let term = key.sign_hashed(&message);
                expected = Some(expected.map_or(term, |sum| add(sum, &term)));
            }
        }
        expected == Some(*signature)
    }

    fn verify_proposal(&self, author: ValidatorIndex, message: &[u8], signature: &ProposalSignature) -> bool {
        self.0.get(author.as_usize()).is_some_and(|key| key.sign_proposal(message) == *signature)
    }
}
