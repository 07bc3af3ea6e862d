//! When to start the next slot.

use std::collections::VecDeque;
use std::time::Duration;

use sheaf_types::{Committee, Feature, Slot, Stake, Time, ValidatorIndex};

/// A node's own timing. Nodes need not agree on it.
#[derive(Clone, Copy, Debug)]
pub struct Pacing {
    /// The gap between overlapping slots while there are transactions.
    pub slot_interval: Duration,
    /// The gap between slots while there are none.
    pub idle_interval: Duration,
    /// A transaction waits for the next slot in turn, and starts none early. That spares the work of many slots where
    /// the application runs only at longer intervals.
    pub is_steady: bool,
}

impl Default for Pacing {
    fn default() -> Self {
        Self {
            slot_interval: Duration::from_millis(35),
            idle_interval: Duration::from_secs(1),
            is_steady: false,
        }
    }
}

/// For how many slot intervals the pace is kept after a block with transactions, as waking from idle
/// costs a message delay.
const LINGER_SLOTS: u32 = 25;
const REMEMBERED_STARTS: usize = 32;
/// Each slot costs its signatures and syncs, so a gentler slowdown lowers the peak.
const CONGESTED_SLOWDOWN: u32 = 5;

pub(super) struct Pacer {
    pacing: Pacing,
    committee: Committee,
    /// Overlapping slots start at least this far apart. Otherwise a faulty validator could have a whole pipeline
    /// started at once, after which transactions would find no slot open to them.
    spacing: Duration,
    started: Slot,
    started_at: Time,
    /// When the last few slots began, here or at a peer that was earlier. It is empty until the first start
    /// since this process or epoch began, which is therefore due at once.
    starts: VecDeque<(Slot, Time)>,
    /// When a peer began the slot that this node is about to.
    next_start: Option<(Slot, Time)>,
    /// The newest slot that any peer has started, and that each has.
    started_by_peers: Slot,
    started_by: Vec<Slot>,
    has_transactions: bool,
    busy_until: Time,
}

impl Pacer {
    pub fn new(pacing: Pacing, committee: &Committee) -> Self {
        let parameters = committee.parameters();
        let spacing = (pacing.slot_interval / 2).min(parameters.delta / parameters.pipeline_depth as u32);
        Self {
            pacing,
            committee: committee.clone(),
            spacing: if parameters.has(Feature::DeferredLanes) { spacing } else { Duration::ZERO },
            started: committee.opening().slot,
            started_at: Time::default(),
            starts: VecDeque::new(),
            next_start: None,
            started_by_peers: Slot::GENESIS,
            started_by: vec![Slot::GENESIS; committee.size()],
            has_transactions: false,
            busy_until: Time::default(),
        }
    }

    pub fn started(&self) -> Slot {
        self.started
    }

    pub fn resume(&mut self, started: Slot) {
        self.started = self.started.max(started);
    }

    pub fn has_transactions(&self) -> bool {
        self.has_transactions
    }

    pub fn on_forwarded(&mut self) {
        self.has_transactions = false;
    }

    pub fn on_transactions_waiting(&mut self) {
        self.has_transactions = true;
    }

    pub fn on_peer_started(&mut self, peer: ValidatorIndex, slot: Slot) {
        self.started_by_peers = self.started_by_peers.max(slot);
        self.started_by.get_mut(peer.as_usize()).into_iter().for_each(|newest| *newest = slot.max(*newest));
    }

    /// A peer began `slot` no later than `began`. A node that only answered blocks as they came would stay a
    /// message delay behind the earliest, and every slot would wait for it. So it moves its schedule up.
    pub fn align(&mut self, slot: Slot, began: Time) {
        if slot == self.started + 1 {
            self.next_start = Some((slot, began));
        }
        let Some(position) = self.starts.iter().position(|(started, _)| *started == slot) else { return };
        let lag = self.starts[position].1 - began;
        self.starts.range_mut(position..).for_each(|(_, at)| *at = Time(at.0.saturating_sub(lag)));
    }

    /// Some lane has carried transactions.
    pub fn on_payload(&mut self, now: Time) {
        self.busy_until = now + self.pacing.slot_interval.saturating_mul(LINGER_SLOTS);
    }

    /// Whether this node is about to start `slot` for its own transactions, at a time that no peer can foresee.
    pub fn is_waking_peers(&self, slot: Slot, unfinished: u64) -> bool {
        self.has_transactions && unfinished == 0 && slot > self.started_by_peers
    }

    /// When `slot` should start, with `unfinished` slots before it. The network explains a slot taking `slot_time`.
    pub fn due(&self, slot: Slot, unfinished: u64, slot_time: Option<Duration>, now: Time) -> Time {
        let (wanted, spaced) = (self.wanted(slot, unfinished, slot_time), self.started_at + self.spacing);
        let is_too_soon = unfinished > 0 && wanted.max(now) < spaced;
        if is_too_soon && !self.has_honest_peer_started(slot) { spaced } else { wanted }
    }

    fn has_honest_peer_started(&self, slot: Slot) -> bool {
        let starters =
            self.committee.validators().zip(&self.started_by).filter(|(_, newest)| **newest >= slot);
        starters.map(|(peer, _)| self.committee.stake(peer)).sum::<Stake>() >= self.committee.witness()
    }

    fn wanted(&self, slot: Slot, unfinished: u64, slot_time: Option<Duration>) -> Time {
        let at_once = slot <= self.started_by_peers
            || (self.has_transactions && unfinished == 0 && !self.pacing.is_steady);
        let Some(&(_, started_at)) = self.starts.back().filter(|_| !at_once) else { return Time::default() };
        let busy_start = started_at + self.busy_interval(unfinished, slot_time);
        if self.has_transactions || busy_start <= self.busy_until {
            busy_start
        } else {
            busy_start.max(started_at + self.pacing.idle_interval)
        }
    }

    /// Overlapping slots hides the time that messages spend on the wire. If more slots are open than that
    /// explains, they are waiting for CPUs or disks, and another would add to the queue.
    fn busy_interval(&self, unfinished: u64, slot_time: Option<Duration>) -> Duration {
        let interval = self.pacing.slot_interval;
        let is_congested = slot_time.is_some_and(|slot_time| {
            interval.as_micros() * u128::from(unfinished) > slot_time.as_micros() + interval.as_micros() / 2
        });
        if is_congested { interval.saturating_mul(CONGESTED_SLOWDOWN) } else { interval }
    }

    pub fn start(&mut self, slot: Slot, now: Time) {
        let by_peer = self.next_start.take().filter(|(next, _)| *next == slot);
        if self.starts.len() == REMEMBERED_STARTS {
            self.starts.pop_front();
        }
        self.starts.push_back((slot, by_peer.map_or(now, |(_, began)| began)));
        (self.started, self.started_at, self.has_transactions) = (slot, now, false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_that_lags_a_peer_makes_the_lag_up_once() {
        let at = |millis| Time(Duration::from_millis(millis));
        let slot_interval = Duration::from_millis(20);
        let mut pacer = Pacer::new(
            Pacing { slot_interval, ..Pacing::default() },
            &sheaf_fixtures::Network::fast().committee,
        );
        pacer.on_payload(at(1000));
        (1..=3).for_each(|slot| pacer.start(Slot(slot), at(980 + 20 * slot)));
        for (slot, began, due) in [(1, 1005, 1060), (1, 988, 1048), (2, 1008, 1048)] {
            pacer.align(Slot(slot), at(began));
            assert_eq!(pacer.due(Slot(4), 3, None, at(1040)), at(due));
        }
    }

    #[test]
    fn at_a_steady_pace_a_transaction_starts_no_slot_early() {
        let at = |millis| Time(Duration::from_millis(millis));
        for (is_steady, due) in [(false, 0), (true, 1035)] {
            let pacing = Pacing { is_steady, ..Pacing::default() };
            let mut pacer = Pacer::new(pacing, &sheaf_fixtures::Network::fast().committee);
            pacer.start(Slot(1), at(1000));
            pacer.on_transactions_waiting();
            assert_eq!(pacer.due(Slot(2), 0, None, at(1010)), at(due));
        }
    }
}
