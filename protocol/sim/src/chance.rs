//! The one source of randomness.

use std::time::Duration;

use fastrand::Rng;
use serde::Serialize;
use sheaf_types::Digest;

/// Hashing keeps the streams of neighbouring seeds, and of different purposes, unrelated.
pub(crate) fn seeded(purpose: &str, seed: &impl Serialize) -> Rng {
    let digest = Digest::of(purpose, seed).0;
    Rng::with_seed(u64::from_le_bytes(std::array::from_fn(|byte| digest[byte])))
}

pub(crate) fn between(rng: &mut Rng, least: Duration, most: Duration) -> Duration {
    Duration::from_nanos(rng.u64(least.as_nanos() as u64..=most.max(least).as_nanos() as u64))
}
