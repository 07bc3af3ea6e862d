//! Simulated validators' keys: real ones, or a stand-in that is a thousand times cheaper.

use std::sync::Arc;

use sheaf_types::{
    Claim, Committee, Digest, Ed25519Key, Genesis, GenesisError, Parameters, ProposalSignature, Signature,
    Signer, SigningKeys, Stake, Validator, ValidatorIndex, Verifier,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signatures {
    /// Keyed hashes. Only the verifier and a validator's own signer hold its secret, so nobody can forge one.
    StandIn,
    /// BLS12-381 and Ed25519, as in a real node.
    Bls,
}

/// Makes a committee, and hands out each validator's signer.
pub struct Keyring {
    signatures: Signatures,
    seed: u64,
    committee: Committee,
}

impl Keyring {
    pub fn new(
        signatures: Signatures,
        seed: u64,
        stakes: &[Stake],
        parameters: Parameters,
    ) -> Result<Self, GenesisError> {
        let indexes = || (0..).map(ValidatorIndex).take(stakes.len());
        let committee = match signatures {
            Signatures::StandIn => {
                parameters.validate()?;
                let genesis = Digest::of("sheaf/sim-genesis", &(seed, stakes, &parameters));
                let verifier = StandInVerifier(indexes().map(|index| StandInKey::new(seed, index)).collect());
                Committee::new(
                    genesis,
                    sheaf_types::Epoch(0),
                    parameters,
                    stakes.to_vec(),
                    Arc::new(verifier),
                )
            }
            Signatures::Bls => {
                let validators = indexes().zip(stakes).map(|(index, stake)| validator(seed, index, *stake));
                Genesis::new("sim", parameters, validators.collect()).committee()?
            }
        };
        Ok(Self { signatures, seed, committee })
    }

    pub fn committee(&self) -> &Committee {
        &self.committee
    }

    pub fn signer(&self, validator: ValidatorIndex) -> Box<dyn Signer> {
        match self.signatures {
            Signatures::StandIn => Box::new(StandInKey::new(self.seed, validator)),
            Signatures::Bls => Box::new(real_keys(self.seed, validator)),
        }
    }
}

fn secret(seed: u64, validator: ValidatorIndex, purpose: &str) -> [u8; 32] {
    Digest::of("sheaf/sim-secret", &(seed, validator, purpose)).0
}

fn real_keys(seed: u64, validator: ValidatorIndex) -> SigningKeys {
    SigningKeys::from_seeds(&secret(seed, validator, "vote"), &secret(seed, validator, "proposal"))
}

fn validator(seed: u64, index: ValidatorIndex, stake: Stake) -> Validator {
    let keys = real_keys(seed, index);
    Validator {
        name: format!("node{index}"),
        stake,
        address: format!("node{index}.invalid:7000"),
        vote_key: keys.vote_key(),
        proof_of_possession: keys.proof_of_possession(),
        proposal_key: keys.proposal_key(),
        identity_key: Ed25519Key::from_seed(&secret(seed, index, "identity")),
        operator_key: Ed25519Key::from_seed(&secret(seed, index, "operator")),
    }
}

struct StandInKey {
    vote: [u8; 32],
    proposal: [u8; 32],
}

impl StandInKey {
    fn new(seed: u64, validator: ValidatorIndex) -> Self {
        Self { vote: secret(seed, validator, "vote"), proposal: secret(seed, validator, "proposal") }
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
