//! Many runs, and the spread of scenarios that the soak covers.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use sheaf_consensus::Pacing;
use sheaf_types::{BlockIds, MAX_TRANSACTION_BYTES, Parameters, RankingPolicy, Variant};

use crate::chance::{between, seeded};
use crate::timeline::Focus;
use crate::world::World;
use crate::{
    Adversary, Amendment, Dissemination, Host, Regions, Scenario, ScenarioError, Signatures, Summary,
};

/// Of every 100 seeds, how many have each size. A run costs about the cube of its size.
const SIZES: [(usize, u64); 5] = [(4, 42), (5, 22), (7, 25), (10, 10), (31, 1)];
/// The one seed in 10,000 that has 100 validators.
const SMOKE_SEED: u64 = 5_000;
const SEEDS_PER_BLS_RUN: u64 = 200;
/// The one seed in 10,000 in which 31 validators relay.
const WIDE_RELAY_SEED: u64 = 2_527;
/// A relayed block is 64 packets where a direct one is one, so few runs relay. It is prime, so that those
/// that do have every small size.
const SEEDS_PER_RELAY_RUN: u64 = 17;

impl Scenario {
    /// Runs it. A failed run is repeated in order to write its timeline.
    pub fn run(&self) -> Result<Summary, ScenarioError> {
        let (mut summary, _) = World::new(self, Focus::Nothing)?.run();
        if let Some(failure) = summary.failures.first_mut() {
            let focus = failure.violation.slot().map_or(Focus::LastLines, Focus::Slot);
            failure.timeline = World::new(self, focus)?.run().1;
        }
        Ok(summary)
    }

    /// Runs it, and gives every step in words.
    pub fn timeline(&self) -> Result<Vec<String>, ScenarioError> {
        Ok(World::new(self, Focus::Everything)?.run().1)
    }

    /// The soak's scenario for `seed`, which picks the size, stakes, adversary, parameters and timing.
    pub fn from_sweep(seed: u64) -> Self {
        let mut rng = seeded("sheaf/sim-sweep", &seed);
        let mut sizes = SIZES.iter().flat_map(|(size, share)| (0..*share).map(move |_| *size));
        let is_smoke = seed % 10_000 == SMOKE_SEED;
        // Stepping by a number prime to 100 gives a short slice every small size.
        let size = if is_smoke { 100 } else { sizes.nth((seed % 100 * 37 % 100) as usize).unwrap_or(4) };
        let is_wide_relay = seed % 10_000 == WIDE_RELAY_SEED;
        let relays = is_wide_relay || (seed.is_multiple_of(SEEDS_PER_RELAY_RUN) && size <= 10);
        let adversary = match (is_smoke, is_wide_relay) {
            (true, _) => Adversary::Crash,
            (_, true) => Adversary::DropRelay,
            _ => draw_adversary(relays, &mut rng),
        };
        let is_real = seed % SEEDS_PER_BLS_RUN == 1;
        let is_costly = is_real || relays || size > 10;

        let delta = Duration::from_millis(100);
        // So many slots pass in an outage that a node falls further behind than it looks ahead.
        let is_brisk = size <= 5 && !is_costly && rng.u8(..12) == 0;
        let slowest = delta * if is_brisk { 4 } else { rng.choice([15, 30, 60, 95]).unwrap_or(30) } / 100;
        let jitter = slowest * rng.choice([0, 5, 25, 49]).unwrap_or(0) / 100;
        let most_stake = if rng.bool() { 1 } else { rng.u64(2..12) };
        // A deep pipeline takes dozens of slots to recover, which large committees can seldom afford.
        let depths = if is_costly { [1, 1, 1, 2, 16] } else { [1, 1, 2, 16, 16] };
        let parameters = Parameters {
            variant: if rng.u8(..3) == 0 { Variant::Basic } else { Variant::Fast },
            pipeline_depth: rng.choice(depths).unwrap_or(1),
            delta,
            block_ids: if rng.bool() { BlockIds::Chained } else { BlockIds::Double },
            // The smallest that can be set, as `starve` fills its blocks.
            max_block_bytes: MAX_TRANSACTION_BYTES as u64,
            ..Parameters::for_new_network()
        };
        let slot_interval = match (is_costly, is_brisk) {
            (true, _) => 2 * delta,
            (_, true) => delta / 12,
            _ => delta * rng.u32(30..100) / 100,
        };
        let is_unsettled = adversary.disrupts()
            || (matches!(adversary, Adversary::Crash | Adversary::Suspend) && rng.u8(..4) > 0);
        let scenario = Self {
            seed,
            stakes: (0..size).map(|_| rng.u64(1..=most_stake)).collect(),
            parameters,
            pacing: Pacing { slot_interval, idle_interval: delta * rng.u32(2..10), is_steady: false },
            dissemination: if rng.bool() { Dissemination::Auto } else { Dissemination::Direct },
            signatures: if is_real { Signatures::Bls } else { Signatures::StandIn },
            latency: slowest - jitter,
            jitter,
            unsettled: (is_unsettled && !is_smoke)
                .then(|| delta * rng.u32(4..if is_costly { 8 } else { 24 })),
            duration: delta * if is_costly || is_brisk { 4 } else { rng.u32(6..20) },
            transactions_per_second: rng.choice([1, 20, 50, 100]).filter(|_| !is_smoke).unwrap_or(100),
            ..Self::new(size, adversary)
        };
        let scenario = match relays {
            true => scenario.relaying(&mut rng),
            // In a large committee `auto` might relay, for which these delays leave no time.
            false if scenario.hops() > 1 => Self { dissemination: Dissemination::Direct, ..scenario },
            false => scenario,
        };
        let scenario = match rng.u8(..6) {
            _ if is_smoke => return scenario,
            0 if !is_costly && size <= 7 => scenario.with_short_epochs(&mut rng).with_amendments(&mut rng),
            0..3 => scenario.with_short_epochs(&mut rng),
            _ => scenario,
        };
        let may_prune = !is_costly && !is_brisk && size <= 5;
        let scenario = if may_prune && rng.u8(..8) == 0 { scenario.pruning(&mut rng) } else { scenario };
        let scenario = if relays { scenario } else { scenario.in_the_real_world(&mut rng) };
        let varied = match (rng.u8(..16), scenario.clone()) {
            (0, plain) if may_prune && plain.amendments.is_empty() => plain.forgetting(&mut rng),
            (1..3, plain) => Self { has_wrong_clocks: true, ..plain },
            (3..8, plain) => plain.starting_without_features(&mut rng),
            (_, plain) => plain,
        };
        // One more node can use up what was left of Δ, and the run would then be held to safety alone.
        if varied.slack().is_none() && scenario.slack().is_some() { scenario } else { varied }
    }

    /// Has an observer forward, and outages last longer than the deduplication window.
    fn forgetting(mut self, rng: &mut Rng) -> Self {
        let delta = self.parameters.delta;
        (self.parameters.dedup_window, self.parameters.pipeline_depth) = (64 * delta, rng.u64(1..=2));
        // Replaying an epoch takes a few round trips, so a node would never make up for many very short ones.
        if self.retained_epochs.is_none() {
            self.parameters.epoch_duration = self.parameters.epoch_duration.max(24 * delta);
        }
        (self.observers, self.unsettled) = (1, Some(delta * rng.u32(90..130)));
        (self.transactions_per_second, self.has_wrong_clocks) = (rng.u32(2..10), rng.u8(..4) == 0);
        // Regions that were drawn for fewer nodes could leave too little of Δ.
        Self { regions: None, ..self }
    }

    /// Runs as a network from before the features does. In about half of these an amendment switches them on.
    fn starting_without_features(mut self, rng: &mut Rng) -> Self {
        // Without them a node forwards only while it is level. An observer that must fetch many lanes can trail
        // epochs of two slots for good.
        let Parameters { pipeline_depth, epoch_duration, delta, .. } = self.parameters;
        if self.observers > 0 && self.stakes.len() > 5 && pipeline_depth == 1 && epoch_duration <= delta {
            return self;
        }
        if self.amendments.is_empty() && self.stakes.len() <= 7 && rng.bool() {
            self.parameters.epoch_duration = epoch_duration.min(8 * delta);
            self.amendments.push(Amendment::SetParameters(self.parameters.clone()));
        }
        self.parameters.features.clear();
        if self.stakes.len() <= 5 && self.regions.is_none() && self.bandwidth.is_none() && rng.bool() {
            self.observers = 1;
        }
        self
    }

    /// Has nodes keep few epochs, and leaves outages the time to outlast them. They still keep more than passes
    /// while a snapshot is restored, or a node would come out of each too far behind to replay.
    fn pruning(mut self, rng: &mut Rng) -> Self {
        let delta = self.parameters.delta;
        (self.parameters.epoch_duration, self.retained_epochs) = (4 * delta, Some(rng.u64(3..=5)));
        self.parameters.pipeline_depth = rng.u64(1..=2);
        if !self.adversary.disrupts() && rng.bool() {
            (self.adversary, self.unsettled) = (Adversary::GuardianOutage, Some(delta));
        }
        self.unsettled = self.unsettled.map(|_| delta * rng.u32(50..100));
        self.transactions_per_second = self.transactions_per_second.min(20);
        self
    }

    /// Makes the links unequal, a node slow, uplinks narrow or computing dear. Each takes its share of the time
    /// that a message had, so that every promise still holds; only a node that is very slow leaves safety alone.
    fn in_the_real_world(mut self, rng: &mut Rng) -> Self {
        let (delta, [has_regions, is_slow, is_narrow, is_dear]) =
            (self.parameters.delta, [(); 4].map(|()| rng.u8(..5) == 0));
        if is_slow || is_narrow || is_dear {
            (self.latency, self.jitter) = (self.latency / 2, self.jitter / 2);
        }
        if has_regions {
            let (count, farthest) = (rng.usize(2..=self.hosts()), self.latency);
            self.regions = Some(Regions::from_fn(count, |_, _| between(rng, farthest / 20, farthest)));
        }
        // Over such short links `auto` might relay, for which they leave no time.
        if is_narrow || self.hops() > 1 {
            self.dissemination = Dissemination::Direct;
        }
        self.charges_cpu = is_dear && self.stakes.len() <= 7;
        let spare = self.slack().unwrap_or_default();
        if is_narrow {
            self.transaction_bytes = rng.choice([32, 512, 2048]).unwrap_or(32);
            let mut rates = (16..40).map(|power| 1 << power);
            let leaves_half =
                |rate: &u64| Self { bandwidth: Some(*rate), ..self.clone() }.slack() > Some(spare / 2);
            self.bandwidth = rates.find(leaves_half);
        }
        if is_slow {
            let most = if rng.u8(..4) == 0 { 4 * delta } else { self.slack().unwrap_or_default() };
            self.slow.insert(Host(rng.u16(..self.stakes.len() as u16)), between(rng, most / 4, most));
        }
        self.warm_up = if rng.u8(..8) == 0 { delta } else { Duration::ZERO };
        self
    }

    fn with_short_epochs(mut self, rng: &mut Rng) -> Self {
        let parameters = &mut self.parameters;
        let policies = [RankingPolicy::Fixed, RankingPolicy::Rotating, RankingPolicy::Reputation];
        parameters.ranking = rng.choice(policies).unwrap_or(RankingPolicy::Reputation);
        parameters.epoch_duration = parameters.delta * rng.choice([1, 2, 4, 8]).unwrap_or(1);
        parameters.checkpoint_interval = parameters.delta * rng.u32(1..8) / 2;
        self
    }

    /// Adds an observer, and up to three changes that do not depend on one another.
    fn with_amendments(mut self, rng: &mut Rng) -> Self {
        let mut hosts: Vec<_> = Host::all(self.stakes.len()).collect();
        rng.shuffle(&mut hosts);
        let parameters = Parameters {
            variant: if rng.bool() { Variant::Basic } else { Variant::Fast },
            block_ids: if rng.bool() { BlockIds::Chained } else { BlockIds::Double },
            pipeline_depth: rng.u64(1..=4),
            ..self.parameters.clone()
        };
        self.amendments = vec![
            Amendment::Add(vec![Host(hosts.len() as u16)]),
            Amendment::Remove(vec![hosts[0]]),
            Amendment::SetStake(hosts[1], rng.u64(..4)),
            Amendment::Rotate { host: hosts[2], generation: rng.u8(1..=2) },
            Amendment::SetParameters(parameters),
        ];
        rng.shuffle(&mut self.amendments);
        self.amendments.truncate(rng.usize(1..=3));
        Self { observers: 1, ..self }
    }

    /// Has blocks relayed, and shares the time that a direct block took among the hops of the tree.
    fn relaying(mut self, rng: &mut Rng) -> Self {
        self.parameters.relay_fan_out = rng.choice([2, 2, 3, 200]).unwrap_or(2);
        self.dissemination = Dissemination::Relay;
        let hops = self.hops();
        (self.latency, self.jitter) = (self.latency / hops, self.jitter / hops);
        // Overlapping slots are affordable only in the smallest committees.
        if self.stakes.len() <= 5 && self.signatures == Signatures::StandIn && rng.bool() {
            self.pacing.slot_interval = self.parameters.delta / 2;
        }
        // Only with this many peers can relaying pay. Blocks then fall on both sides of the choice.
        if self.stakes.len() >= 7 && rng.u8(..3) == 0 {
            (self.dissemination, self.upload_rate) = (Dissemination::Auto, 128 << 10);
            (self.transaction_bytes, self.transactions_per_second) = (8 << 10, 20);
        }
        self
    }
}

fn draw_adversary(relays: bool, rng: &mut Rng) -> Adversary {
    let favourites = match relays {
        true => [Adversary::DropRelay, Adversary::CorruptRelay, Adversary::Mixed].repeat(3),
        false => vec![Adversary::Mixed; 4],
    };
    let useful = Adversary::ALL.into_iter().filter(|adversary| relays || *adversary != Adversary::DropRelay);
    rng.choice(useful.chain(favourites).collect::<Vec<_>>()).unwrap_or(Adversary::Mixed)
}

/// Runs a scenario for each seed. The summary does not depend on `threads`; `progress` sees it grow.
pub fn run_all(
    seeds: Range<u64>,
    scenario: impl Fn(u64) -> Scenario + Sync,
    threads: NonZero<usize>,
    mut progress: impl FnMut(&Summary),
) -> Result<Summary, ScenarioError> {
    let (taken, (sender, results)) = (AtomicU64::new(0), mpsc::channel());
    let next_seed =
        || seeds.start.checked_add(taken.fetch_add(1, Ordering::Relaxed)).filter(|seed| seeds.contains(seed));
    thread::scope(|scope| {
        for sender in std::iter::repeat_n(sender, threads.get()) {
            let (next_seed, scenario) = (&next_seed, &scenario);
            scope.spawn(move || {
                while let Some(seed) = next_seed()
                    && sender.send((seed, run_under_its_name(&scenario(seed)))).is_ok()
                {}
            });
        }
        let (mut total, mut early) = (Summary::of_no_runs(), BTreeMap::new());
        for (seed, result) in results {
            early.insert(seed, result);
            while let Some(result) = early.remove(&(seeds.start + total.runs)) {
                total.merge(result?);
                progress(&total);
            }
        }
        Ok(total)
    })
}

/// A panic names its thread, and so its seed, even in a build where it aborts the process.
fn run_under_its_name(scenario: &Scenario) -> Result<Summary, ScenarioError> {
    thread::scope(|scope| {
        match thread::Builder::new()
            .name(format!("seed {}", scenario.seed))
            .spawn_scoped(scope, || scenario.run())
        {
            Ok(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => scenario.run(),
        }
    })
}
