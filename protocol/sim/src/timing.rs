//! How long a scenario's links take, and what that leaves of Δ.

use std::time::Duration;

use sheaf_shred::{MAX_SET_BYTES, Route, Uplink};
use sheaf_types::Parameters;

use crate::scenario::MIN_LATENCY;
use crate::{Adversary, Host, Scenario};

/// This many syncs come between one node's deciding a slot and another's holding its next block, with a margin.
/// Each of the writes on that path may first wait for the sync before it.
const SYNCS_IN_A_DELAY: u32 = 16;
/// With processors charged for, the work on that path takes at most this long for each validator.
const COMPUTING_PER_VALIDATOR: Duration = Duration::from_millis(2);
/// A contested slot's votes nest certificates, so what a node sends each peer for it grows with the committee.
const VOTE_BYTES_PER_VALIDATOR: u64 = 1024;

impl Scenario {
    /// Returns what Δ leaves to spare, or `None` if blocks may take longer: then only safety is promised.
    pub fn slack(&self) -> Option<Duration> {
        let longest = self.pairs().map(|(from, to)| self.delay(from, to)).max().unwrap_or(self.latency);
        let open_slots =
            self.parameters.delta.div_duration_f64(self.pacing.slot_interval).min(1e3) as u64 + 1;
        let votes = open_slots * self.stakes.len() as u64 * VOTE_BYTES_PER_VALIDATOR;
        // Honest nodes forward and serve a starver's full blocks.
        let filler =
            open_slots * self.parameters.max_block_bytes * u64::from(self.adversary == Adversary::Starve);
        let burst = (self.hosts() as u64 - 1) * (self.largest_block() + filler + votes);
        let travel = self.hops() * (longest + self.jitter + self.sending_time(burst));
        // Nodes that share cores may each wait for all the others.
        let queue = self.cores.map_or(1, |cores| self.hosts().div_ceil(cores.get()));
        let computing =
            COMPUTING_PER_VALIDATOR * (u32::from(self.charges_cpu) * (self.stakes.len() * queue) as u32);
        self.parameters.delta.checked_sub(travel + computing + SYNCS_IN_A_DELAY * self.disk_delay)
    }

    /// Returns the longest that an honest validator's transaction waits on a settled network with deferred lanes
    /// (docs/protocol.md, "The longest wait").
    pub(crate) fn longest_wait(parameters: &Parameters, slot_interval: Duration, faulty: u32) -> Duration {
        let pipeline =
            (14 + 6 * faulty) * parameters.delta + parameters.pipeline_depth as u32 * slot_interval;
        (faulty + 3) * pipeline
    }

    /// Returns the unit in which latencies are counted: the mean one-way delay, with no node slowed.
    pub fn message_delay(&self) -> Duration {
        let (count, sum) = self
            .pairs()
            .fold((0, Duration::ZERO), |(count, sum), (from, to)| (count + 1, sum + self.distance(from, to)));
        sum.checked_div(count).unwrap_or(self.latency)
    }

    /// Returns the mean time that a packet takes, once it has left its sender's uplink.
    pub(crate) fn delay(&self, from: Host, to: Host) -> Duration {
        self.distance(from, to) + self.slow.get(&from).copied().unwrap_or_default()
    }

    /// Returns the shortest round trip, which is what the transport reports.
    pub(crate) fn round_trip(&self, a: Host, b: Host) -> Duration {
        self.delay(a, b).saturating_sub(self.jitter) + self.delay(b, a).saturating_sub(self.jitter)
    }

    /// Returns for how long so many bytes keep an uplink busy.
    pub(crate) fn sending_time(&self, bytes: u64) -> Duration {
        let nanos =
            |rate| (u128::from(bytes) * 1_000_000_000 / u128::from(rate)).try_into().unwrap_or(u64::MAX);
        Duration::from_nanos(self.bandwidth.map_or(0, nanos))
    }

    /// Returns the most links that a block crosses on its way to a validator.
    pub(crate) fn hops(&self) -> u32 {
        if !self.may_relay() {
            return 1;
        }
        // The proposer and the first hop have it, and each level below is wider by the fan-out.
        let (mut hops, mut level, mut reached) = (1, 1, 2);
        while reached < self.hosts() as u64 {
            level *= self.parameters.relay_fan_out.max(1);
            (hops, reached) = (hops + 1, reached + level);
        }
        hops
    }

    fn distance(&self, from: Host, to: Host) -> Duration {
        let between =
            |regions: &crate::Regions| regions.delay(from.as_usize(), to.as_usize()).max(MIN_LATENCY);
        self.regions.as_ref().map_or(self.latency, between)
    }

    fn pairs(&self) -> impl Iterator<Item = (Host, Host)> + use<> {
        let hosts = self.hosts();
        Host::all(hosts)
            .flat_map(move |from| Host::all(hosts).map(move |to| (from, to)))
            .filter(|(a, b)| a != b)
    }

    /// A block is taken to hold twice what a validator's clients submit in the whole run, at most. Going by
    /// `max_block_bytes` alone would waive liveness in runs whose blocks are all small.
    fn largest_block(&self) -> u64 {
        let seconds = (self.settles_after() + self.warm_up + self.duration).as_secs() + 1;
        let transactions = (2 * seconds).saturating_mul(self.transactions_per_second.into());
        transactions.saturating_mul(self.transaction_bytes as u64).min(self.parameters.max_block_bytes)
    }

    fn may_relay(&self) -> bool {
        let uplink = Uplink {
            peers: self.stakes.len().saturating_sub(1),
            bytes_per_second: self.upload_rate,
            round_trip: self.pairs().map(|(a, b)| self.round_trip(a, b)).min().unwrap_or_default(),
        };
        // A block that fills its last set may relay where a slightly larger one does not.
        let largest = self.largest_block() as usize;
        let mut sizes = [largest, largest - largest % MAX_SET_BYTES].into_iter();
        sizes.any(|bytes| self.dissemination.route(bytes, uplink) == Route::Relay)
    }
}
