//! Which of two nodes that have one validator's identity key uses it (docs/operations.md, "Failover").
//!
//! Peers keep the connection of whichever came first, and turn the other away. That one yields: it goes on as an
//! observer, under a key of its own. Safety never rests on this choice, as both nodes sign through one guardian.

use std::time::Duration;

use sheaf_types::{Parameters, Slot, Time};

/// A node yields once it has been turned away for this long, which outlasts a dead predecessor's connections.
const YIELD_AFTER: Duration = Duration::from_secs(2);
/// Each takeover that fails doubles the wait before the next, so many times at most.
const MOST_DOUBLINGS: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Seat {
    /// The node uses the identity keys of its home.
    Active,
    /// It leaves them to another node.
    Yielded,
}

/// What a node sees of its rival.
#[derive(Clone, Copy, Debug, Default)]
pub struct Rivalry {
    /// Validators have lately turned it away, as they are connected to another node with its key.
    pub is_refused_by_any: bool,
    /// So many have that one of them is honest.
    pub is_refused_by_witness: bool,
    pub reaches_quorum: bool,
    pub is_signing: bool,
    /// It is behind, so the validator may have newer blocks than it has seen.
    pub is_syncing: bool,
    /// It is draining, or has reached its last slot.
    pub is_stopping: bool,
    /// The epoch lists one of the home's identity keys.
    pub is_listed: bool,
    /// That validator's newest delivered block, if it has one in this epoch.
    pub newest_block: Option<Slot>,
}

pub struct Failover {
    seat: Seat,
    /// The operator has said that the two nodes share a guardian, so this one may take the seat by itself.
    is_automatic: bool,
    /// Since when there has been cause to change seats.
    cause_since: Option<Time>,
    newest_block: Option<Slot>,
    failures: u32,
    lacks_guardian: bool,
    /// Two nodes that start together must not keep taking over together.
    jitter: Duration,
}

impl Failover {
    pub fn new(is_automatic: bool, jitter: Duration) -> Self {
        let seat = if is_automatic { Seat::Yielded } else { Seat::Active };
        Self {
            seat,
            is_automatic,
            cause_since: None,
            newest_block: None,
            failures: 0,
            lacks_guardian: false,
            jitter,
        }
    }

    pub fn seat(&self) -> Seat {
        self.seat
    }

    /// Says whether nobody is running the validator, and this node would but for its guardian.
    pub fn lacks_guardian(&self) -> bool {
        self.lacks_guardian
    }

    /// Returns for how long a validator's lane must be silent before its standby takes over.
    pub fn silence(idle_interval: Duration, parameters: &Parameters) -> Duration {
        2 * idle_interval + 4 * parameters.delta
    }

    /// Says whether the seat has changed. `reaches_guardian` is asked only if the answer turns on it.
    pub fn step(
        &mut self,
        seen: Rivalry,
        silence: Duration,
        now: Time,
        reaches_guardian: impl FnOnce() -> bool,
    ) -> bool {
        let has_proposed = seen.newest_block > self.newest_block;
        if has_proposed {
            self.newest_block = seen.newest_block;
            // A block that came while this node held the seat may be its rival's.
            self.failures =
                if self.seat == Seat::Active && seen.is_refused_by_any { self.failures } else { 0 };
        }
        self.lacks_guardian &= seen.is_listed && !has_proposed;
        // If each of the two has some of the peers, neither may hear from a witness set.
        let is_refused = seen.is_refused_by_witness
            || (self.is_automatic && seen.is_refused_by_any && !seen.reaches_quorum);
        let patience = match self.seat {
            _ if seen.is_stopping => None,
            Seat::Active if is_refused => Some(YIELD_AFTER),
            Seat::Active => (self.is_automatic && seen.is_listed && !seen.is_signing).then_some(silence),
            Seat::Yielded if !self.is_automatic || !seen.is_listed || seen.is_syncing || has_proposed => None,
            Seat::Yielded => Some((silence + self.jitter) * (1 << self.failures.min(MOST_DOUBLINGS))),
        };
        self.cause_since = patience.and(self.cause_since.or(Some(now)));
        if patience.zip(self.cause_since).is_none_or(|(patience, since)| now < since + patience) {
            return false;
        }
        self.cause_since = None;
        let must_yield = self.seat == Seat::Active && is_refused;
        self.failures = self.failures.saturating_add(must_yield.into());
        // Otherwise whichever of the two can reach the guardian should have the seat.
        self.lacks_guardian = !must_yield && !reaches_guardian();
        let seat = if must_yield || self.lacks_guardian { Seat::Yielded } else { Seat::Active };
        std::mem::replace(&mut self.seat, seat) != seat
    }
}
