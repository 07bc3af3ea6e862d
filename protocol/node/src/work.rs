//! Estimates the processor time that a peer's frame has cost. No machine reads a clock, so it counts the work.
//!
//! The prices are about those in docs/reference/simulator.md.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use serde::Serialize;
use sheaf_types::{
    Claim, Committee, Digest, ProposalSignature, Signature, ValidatorIndex, Verifier, encoded_size,
};

const FRAME_NANOS: u64 = 10_000;
const NANOS_PER_BYTE_READ: u64 = 4;
const DECODED_BYTES_PER_NANO: u64 = 2;
const REPLY_NANOS: u64 = 25_000;
/// This is more than encoding costs, as a reply takes the uplink too.
const NANOS_PER_BYTE_SENT: u64 = 10;
/// A check of an aggregate costs this, and [`PAIRING_NANOS`] for each distinct message in it.
const CHECK_NANOS: u64 = 900_000;
const PAIRING_NANOS: u64 = 500_000;
/// The verifier remembers the checks that have passed, so a repeat costs only the hashing of each message.
const REPEATED_PAIRING_NANOS: u64 = 10_000;
/// This is fewer than the verifier remembers.
const REMEMBERED_CHECKS: usize = 2048;

/// Adds up the work since it was last taken. Clones share the sum.
#[derive(Clone, Default)]
pub(crate) struct WorkMeter(Arc<AtomicU64>);

impl WorkMeter {
    /// Returns a committee whose signature checks go on this meter.
    pub fn watch(&self, committee: &Committee) -> Committee {
        committee.map_verifier(|verifier| {
            Arc::new(MeteredVerifier { verifier, meter: self.clone(), passed: Mutex::default() })
        })
    }

    pub fn on_frame(&self, length: usize) {
        self.add(FRAME_NANOS + NANOS_PER_BYTE_READ * length as u64);
    }

    pub fn on_decoded(&self, size: usize) {
        self.add(size as u64 / DECODED_BYTES_PER_NANO);
    }

    pub fn on_reply(&self, reply: &impl Serialize) {
        self.add(REPLY_NANOS + NANOS_PER_BYTE_SENT * encoded_size(reply) as u64);
    }

    pub fn take(&self) -> Duration {
        Duration::from_nanos(self.0.swap(0, Relaxed))
    }

    fn add(&self, nanos: u64) {
        self.0.fetch_add(nanos, Relaxed);
    }
}

struct MeteredVerifier {
    verifier: Arc<dyn Verifier>,
    meter: WorkMeter,
    passed: Mutex<BTreeSet<Digest>>,
}

impl Verifier for MeteredVerifier {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        self.verifier.aggregate(signatures)
    }

    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool {
        let (is_valid, mut passed) = (self.verifier.verify(claims, signature), self.passed.lock());
        if passed.len() >= REMEMBERED_CHECKS {
            passed.clear();
        }
        let is_repeat = is_valid && !passed.insert(Digest::of("sheaf/metered-check", &(claims, signature)));
        self.meter.add(match is_repeat {
            true => REPEATED_PAIRING_NANOS * claims.len() as u64,
            false => CHECK_NANOS + PAIRING_NANOS * claims.len() as u64,
        });
        is_valid
    }

    fn verify_proposal(&self, author: ValidatorIndex, message: &[u8], signature: &ProposalSignature) -> bool {
        self.verifier.verify_proposal(author, message, signature)
    }
}

#[cfg(test)]
mod tests {
    use sheaf_fixtures::{Network, at, group};
    use sheaf_types::Certificate;

    use super::*;

    #[test]
    fn a_check_costs_a_pairing_for_each_group_unless_it_has_passed_before() {
        let (network, meter) = (Network::fast(), WorkMeter::default());
        let committee = meter.watch(&network.committee);
        let valid = network.certify(at(1, 1), [group("abcd", &[0, 1]), group("abc-", &[2])]);
        let forged =
            Certificate { signature: network.output(1, Default::default()).signature, ..valid.clone() };
        let costs = [&valid, &valid, &forged, &forged].map(|certificate| {
            assert_eq!(certificate.verify(&committee).is_ok(), *certificate == valid);
            meter.take().as_micros()
        });
        assert_eq!(costs, [1_900, 20, 1_900, 1_900]);
    }
}
