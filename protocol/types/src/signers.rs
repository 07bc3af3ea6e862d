//! Sets of validators.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::ValidatorIndex;

/// A bitmap of validators, lowest index in the lowest bit.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signers(#[serde(with = "crate::hex_bytes")] Vec<u8>);

impl Signers {
    pub const EMPTY: Self = Self(Vec::new());

    /// Returns whether the validator is new to the set.
    pub fn insert(&mut self, validator: ValidatorIndex) -> bool {
        let (byte, new) = (validator.as_usize() / 8, !self.contains(validator));
        if self.0.len() <= byte {
            self.0.resize(byte + 1, 0);
        }
        self.0[byte] |= 1 << (validator.0 % 8);
        new
    }

    pub fn contains(&self, validator: ValidatorIndex) -> bool {
        self.0.get(validator.as_usize() / 8).is_some_and(|byte| byte >> (validator.0 % 8) & 1 == 1)
    }

    pub fn iter(&self) -> impl Iterator<Item = ValidatorIndex> {
        let occupied = (0..=u16::MAX).step_by(8).zip(&self.0).filter(|(_, byte)| **byte != 0);
        occupied.flat_map(|(first, byte)| {
            (0..8).filter(move |bit| byte >> bit & 1 == 1).map(move |bit| ValidatorIndex(first + bit))
        })
    }

    /// Whether this is the one encoding of a non-empty set drawn from `size` validators.
    pub(crate) fn is_well_formed(&self, size: usize) -> bool {
        self.0
            .last()
            .is_some_and(|last| *last != 0 && 8 * self.0.len() - last.leading_zeros() as usize <= size)
    }
}

impl FromIterator<ValidatorIndex> for Signers {
    fn from_iter<I: IntoIterator<Item = ValidatorIndex>>(validators: I) -> Self {
        let mut signers = Self::default();
        for validator in validators {
            signers.insert(validator);
        }
        signers
    }
}

impl fmt::Debug for Signers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(|signer| signer.0)).finish()
    }
}
