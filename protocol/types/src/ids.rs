//! The numbers that name things.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident, $integer:ty) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
        $(#[$doc])*
        #[serde(transparent)]
        pub struct $name(pub $integer);

        // Saturating, as the number may come from a peer.
        impl Add<$integer> for $name {
            type Output = Self;

            fn add(self, steps: $integer) -> Self {
                Self(self.0.saturating_add(steps))
            }
        }

        impl Sub<$integer> for $name {
            type Output = Self;

            fn sub(self, steps: $integer) -> Self {
                Self(self.0.saturating_sub(steps))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

counter!(
    /// A stretch of slots with one validator set.
    #[derive(Default)]
    Epoch, u64
);
counter!(
    /// One step of the log, counted across epochs. Slot 0 is the genesis.
    #[derive(Default)]
    #[cfg_attr(feature = "openapi", schema(as = SlotNumber))]
    Slot, u64
);
counter!(
    /// One prefix instance within a slot.
    View, u32
);
counter!(
    /// One exchange of votes within a view, counted from 1.
    Round, u8
);
counter!(
    /// A validator's place in its epoch's set, which also names its lane. Nodes outside the set are given
    /// numbers past it.
    ValidatorIndex, u16
);

/// Voting weight.
pub type Stake = u64;

impl Slot {
    pub const GENESIS: Self = Self(0);

    /// The slots after this one, up to and including `last`.
    pub fn until(self, last: Slot) -> impl DoubleEndedIterator<Item = Slot> {
        (self.0..last.0).map(|before| Slot(before + 1))
    }
}

impl View {
    /// An instance that is used alone, outside any slot. A guardian never signs in it.
    pub const STANDALONE: Self = Self(0);
    /// The view whose inputs are the slot's block ids.
    pub const FIRST: Self = Self(1);
}

impl Round {
    pub const FIRST: Self = Self(1);
}

impl ValidatorIndex {
    pub fn as_usize(self) -> usize {
        usize::from(self.0)
    }
}

/// Where a vote is cast. Within a slot, later positions compare greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = VotePosition))]
pub struct Position {
    pub slot: Slot,
    pub view: View,
    pub round: Round,
}

impl Position {
    /// Another round of the same view.
    pub fn in_round(self, round: Round) -> Self {
        Self { round, ..self }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "slot {}, view {}, round {}", self.slot, self.view, self.round)
    }
}

/// A reading of a node's own monotonic clock. It is never compared with another node's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub Duration);

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}
