//! Names a machine's owner for a whole run, as a validator's number may change with each epoch.

use std::fmt;

use sheaf_types::{Committee, Validator, ValidatorIndex};

/// `Host(3)` runs `node3`. The validators of the genesis come first, in its order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Host(pub u16);

impl Host {
    const NOBODY: Self = Self(u16::MAX);

    pub(crate) fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..).map(Self).take(count)
    }

    pub(crate) fn of(validator: &Validator) -> Self {
        validator.name.strip_prefix("node").and_then(|number| number.parse().ok()).map_or(Self::NOBODY, Self)
    }

    pub(crate) fn at(seat: ValidatorIndex, committee: &Committee) -> Self {
        committee.members().get(seat.as_usize()).map_or(Self::NOBODY, Self::of)
    }

    pub(crate) fn seat(self, committee: &Committee) -> Option<ValidatorIndex> {
        committee.validators().find(|seat| Self::at(*seat, committee) == self)
    }

    pub(crate) fn name(self) -> String {
        format!("node{self}")
    }

    pub(crate) fn as_usize(self) -> usize {
        self.0.into()
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
