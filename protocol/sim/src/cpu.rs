//! What a node's work costs in processor time, and the cores on which it is done.
//!
//! docs/reference/simulator.md says how each cost was measured.

use std::collections::HashSet;
use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sheaf_types::{
    Claim, Digest, GenesisError, ProposalSignature, Scheme, Signature, Signer, Time, Validator,
    ValidatorIndex, Verifier,
};

const BLS_SIGN: Duration = Duration::from_micros(220);
/// A check of an aggregate costs this, and [`BLS_MESSAGE`] for each distinct message in it.
const BLS_CHECK: Duration = Duration::from_micros(900);
const BLS_MESSAGE: Duration = Duration::from_micros(500);
/// Adding a signature to an aggregate costs this, nearly all of it to decompress the point.
const BLS_AGGREGATE: Duration = Duration::from_micros(20);
const ED25519_SIGN: Duration = Duration::from_micros(25);
const ED25519_CHECK: Duration = Duration::from_micros(50);

/// Work on bytes, which has a fixed part and a part for each of them.
#[derive(Clone, Copy)]
pub(crate) struct Work {
    fixed_nanos: u64,
    picos_per_byte: u64,
}

impl Work {
    /// Waking a thread and taking an input from its mailbox.
    pub const STEP: Self = Self { fixed_nanos: 10_000, picos_per_byte: 0 };
    /// Sending or receiving a frame, with its encryption.
    pub const FRAME: Self = Self { fixed_nanos: 25_000, picos_per_byte: 900 };
    /// Erasure coding and hashing a block of this node's own.
    pub const SHRED: Self = Self { fixed_nanos: 30_000, picos_per_byte: 960 };
    /// Hashing a piece of a peer's block.
    pub const ASSEMBLE: Self = Self { fixed_nanos: 0, picos_per_byte: 370 };
    /// Hashing one transaction, and looking for a copy of it.
    pub const LOG: Self = Self { fixed_nanos: 550, picos_per_byte: 1_000 };
    /// Handing a batch to the disk, apart from the wait for it.
    pub const COMMIT: Self = Self { fixed_nanos: 100_000, picos_per_byte: 450 };

    pub fn on(self, bytes: usize) -> Duration {
        Duration::from_nanos(self.fixed_nanos + self.picos_per_byte * bytes as u64 / 1000)
    }
}

/// The cores that all nodes share. Without any, every thread has a core to itself.
pub(crate) struct Cores {
    free_at: Vec<Time>,
}

impl Cores {
    pub fn new(count: Option<NonZero<usize>>) -> Self {
        Self { free_at: vec![Time::default(); count.map_or(0, NonZero::get)] }
    }

    /// Returns when work that is ready now is done. It takes the first core to come free, and keeps it.
    pub fn run(&mut self, now: Time, cost: Duration) -> Time {
        let Some(core) = self.free_at.iter_mut().min().filter(|_| !cost.is_zero()) else { return now + cost };
        *core = now.max(*core) + cost;
        *core
    }
}

/// Adds up what one node's signatures cost. Clones share the sum.
#[derive(Clone, Default)]
pub(crate) struct Meter(Arc<Mutex<Spending>>);

#[derive(Default)]
struct Spending {
    unpaid: Duration,
    /// A real node and its guardian remember the checks that have passed, and do not repeat them.
    passed: HashSet<Digest>,
}

impl Meter {
    /// Returns what has been spent since the last call.
    pub fn take(&self) -> Duration {
        std::mem::take(&mut self.0.lock().unpaid)
    }

    fn charge(&self, cost: Duration) {
        self.0.lock().unpaid += cost;
    }
}

/// A scheme, a verifier or a signer whose work goes on a meter.
pub(crate) struct Metered<T>(pub T, pub Meter);

impl Scheme for Metered<Arc<dyn Scheme>> {
    fn verifier(&self, validators: &[Validator]) -> Result<Arc<dyn Verifier>, GenesisError> {
        Ok(Arc::new(Metered(self.0.verifier(validators)?, self.1.clone())))
    }
}

impl Verifier for Metered<Arc<dyn Verifier>> {
    fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        self.1.charge(BLS_AGGREGATE * signatures.len() as u32);
        self.0.aggregate(signatures)
    }

    fn verify(&self, claims: &[Claim], signature: &Signature) -> bool {
        let is_valid = self.0.verify(claims, signature);
        if !is_valid || self.1.0.lock().passed.insert(Digest::of("sheaf/sim-check", &(claims, signature))) {
            self.1.charge(BLS_CHECK + BLS_MESSAGE * claims.len() as u32);
        }
        is_valid
    }

    fn verify_proposal(&self, author: ValidatorIndex, message: &[u8], signature: &ProposalSignature) -> bool {
        self.1.charge(ED25519_CHECK);
        self.0.verify_proposal(author, message, signature)
    }
}

impl Signer for Metered<Box<dyn Signer>> {
    fn signs_for(&self, validator: &Validator) -> bool {
        self.0.signs_for(validator)
    }

    fn sign(&self, message: &[u8]) -> Signature {
        self.1.charge(BLS_SIGN);
        self.0.sign(message)
    }

    fn sign_proposal(&self, message: &[u8]) -> ProposalSignature {
        self.1.charge(ED25519_SIGN);
        self.0.sign_proposal(message)
    }
}
