//! Signature checks with real keys.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, LazyLock, OnceLock};

use blst::BLST_ERROR::BLST_SUCCESS;
use blst::{Pairing, blst_p2_affine, min_sig as bls};
use parking_lot::Mutex;

use crate::keys::SIGNATURE_SUITE;
use crate::{
    Claim, Digest, GenesisError, ProposalSignature, Scheme, Signature, Validator, ValidatorIndex, Verifier,
};

const REMEMBERED_CHECKS: usize = 4096;
/// Set in the first byte of a compressed point at infinity.
const INFINITY_FLAG: u8 = 0x40;
/// Tells a compressed point from its negation.
const SIGN_FLAG: u8 = 0x20;

/// Of the keys' group: the public key of the secret 1.
static GENERATOR: LazyLock<blst_p2_affine> = LazyLock::new(|| {
    let one: [u8; 32] = std::array::from_fn(|place| u8::from(place == 31));
    bls::SecretKey::from_bytes(&one).expect("1 is a valid secret").sk_to_pk().into()
});

/// BLS12-381 and Ed25519.
///
/// Its verifiers, and those of its clones, share a memory of recent successes. So a guardian in the same
/// process can check everything for itself without repeating the node's pairings.
#[derive(Clone, Default)]
pub struct CachedVerifier {
    passed: Arc<Mutex<RecentChecks>>,
}

impl Scheme for CachedVerifier {
    fn verifier(&self, validators: &[Validator]) -> Result<Arc<dyn Verifier>, GenesisError> {
        let parse = |validator: &Validator| {
            let vote_key = validator.vote_key.point().map_err(validator.refuse("vote_key"))?;
            Ok((vote_key, validator.proposal_key.validate().map_err(validator.refuse("proposal_key"))?))
        };
        let keys = validators.iter().map(parse).collect::<Result<_, GenesisError>>()?;
        let set = Digest::of("sheaf/validators", validators);
        Ok(Arc::new(KeyVerifier { keys, everyone: OnceLock::new(), set, passed: self.passed.clone() }))
    }
}

struct KeyVerifier {
    keys: Vec<(bls::PublicKey, ed25519_dalek::VerifyingKey)>,
    /// The sum of all the vote keys, which a unanimous round needs in every slot.
    everyone: OnceLock<Option<bls::PublicKey>>,
    /// Keeps what passed with these keys apart from what passed with others.
    set: Digest,
    passed: Arc<Mutex<RecentChecks>>,
}

#[derive(Default)]
struct RecentChecks {
    digests: HashSet<Digest>,
    oldest_first: VecDeque<Digest>,
}

impl RecentChecks {
    fn insert(&mut self, check: Digest) {
        if self.digests.insert(check) {
            self.oldest_first.push_back(check);
        }
        if self.oldest_first.len() > REMEMBERED_CHECKS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.digests.remove(&oldest);
        }
    }
}

impl KeyVerifier {
    fn joint_key(&self, claim: &Claim) -> Option<bls::PublicKey> {
        match claim.signers.iter().map(ValidatorIndex::as_usize).eq(0..self.keys.len()) {
            true => *self.everyone.get_or_init(|| self.add_keys(claim)),
            false => self.add_keys(claim),
        }
    }

    fn add_keys(&self, claim: &Claim) -> Option<bls::PublicKey> {
        let keys: Option<Vec<&bls::PublicKey>> =
            claim.signers.iter().map(|signer| self.keys.get(signer.as_usize()).map(|keys| &keys.0)).collect();
        Some(bls::AggregatePublicKey::aggregate(&keys?, false).ok()?.to_public_key())
    }

    fn pair(&self, claims: &[Claim], signature: &Signature) -> Option<bool> {
        let mut negated = signature.0;
        negated[0] ^= SIGN_FLAG;
        let negated = bls::Signature::sig_validate(&negated, true).ok()?;
        // With the signature negated, all the pairs share one Miller loop. blst's own check runs two.
        let mut pairing = Pairing::new(true, SIGNATURE_SUITE);
        for claim in claims {
            let key = self.joint_key(claim)?;
            // Colluding validators can choose keys that cancel, and then so do their signatures. blst
            // would refuse the aggregate although no signature in it is bad, and the round would stall.
            if key.compress()[0] & INFINITY_FLAG == 0 {
                let (key, no_signature) = (blst_p2_affine::from(key), ());
                let added = pairing.aggregate(&key, false, &no_signature, false, &claim.message, &[]);
                (added == BLST_SUCCESS).then_some(())?;
            }
        }
        pairing.raw_aggregate(&GENERATOR, &negated.into());
        pairing.commit();
        Some(pairing.finalverify(None))
    }
}

impl Verifier for KeyVerifier {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        let encoded: Vec<&[u8]> = signatures.iter().map(|signature| signature.0.as_slice()).collect();
        let sum = bls::AggregateSignature::aggregate_serialized(&encoded, false).ok()?;
        Some(Signature(sum.to_signature().compress()))
    }

    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool {
        let check = Digest::of("sheaf/check", &(self.set, claims, signature));
        if self.passed.lock().digests.contains(&check) {
            return true;
        }
        let valid = self.pair(claims, signature) == Some(true);
        if valid {
            self.passed.lock().insert(check);
        }
        valid
    }

    fn verify_proposal(&self, author: ValidatorIndex, message: &[u8], signature: &ProposalSignature) -> bool {
        let signature = ed25519_dalek::Signature::from_bytes(&signature.0);
        self.keys.get(author.as_usize()).is_some_and(|keys| keys.1.verify_strict(message, &signature).is_ok())
    }
}
