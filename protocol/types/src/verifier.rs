//! Signature checks with real keys.

use std::collections::{HashSet, VecDeque};

use blst::BLST_ERROR::BLST_SUCCESS;
use blst::min_sig as bls;
use parking_lot::Mutex;

use crate::keys::SIGNATURE_SUITE;
use crate::{Claim, Digest, ProposalSignature, Signature, ValidatorIndex, Verifier};

const REMEMBERED_CHECKS: usize = 4096;
/// Set in the first byte of a compressed point at infinity.
const INFINITY_FLAG: u8 = 0x40;

/// Verifies with BLS12-381 and Ed25519.
///
/// It remembers recent successes, so a guardian in the same process can check everything for itself
/// without repeating the node's pairings.
pub struct KeyVerifier {
    keys: Vec<(bls::PublicKey, ed25519_dalek::VerifyingKey)>,
    passed: Mutex<RecentChecks>,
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
    pub(crate) fn new(keys: Vec<(bls::PublicKey, ed25519_dalek::VerifyingKey)>) -> Self {
        Self { keys, passed: Mutex::default() }
    }

    fn joint_key(&self, claim: &Claim) -> Option<bls::PublicKey> {
        let keys: Option<Vec<&bls::PublicKey>> =
            claim.signers.iter().map(|signer| self.keys.get(signer.as_usize()).map(|keys| &keys.0)).collect();
        Some(bls::AggregatePublicKey::aggregate(&keys?, false).ok()?.to_public_key())
    }

    fn pair(&self, claims: &[Claim], signature: &Signature) -> Option<bool> {
        let signature = bls::Signature::sig_validate(&signature.0, true).ok()?;
        let (mut messages, mut keys) = (Vec::new(), Vec::new());
        for claim in claims {
            let key = self.joint_key(claim)?;
            // Colluding validators can choose keys that cancel, and then so do their signatures. blst
            // would refuse the aggregate although no signature in it is bad, and the round would stall.
            if key.compress()[0] & INFINITY_FLAG == 0 {
                messages.push(claim.message.as_slice());
                keys.push(key);
            }
        }
        let keys: Vec<&bls::PublicKey> = keys.iter().collect();
        Some(signature.aggregate_verify(false, &messages, SIGNATURE_SUITE, &keys, false) == BLST_SUCCESS)
    }
}

impl Verifier for KeyVerifier {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        let encoded: Vec<&[u8]> = signatures.iter().map(|signature| signature.0.as_slice()).collect();
        let sum = bls::AggregateSignature::aggregate_serialized(&encoded, false).ok()?;
        Some(Signature(sum.to_signature().compress()))
    }

    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool {
        let check = Digest::of("sheaf/check", &(claims, signature));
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
