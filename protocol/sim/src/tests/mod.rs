mod adversaries;
mod checks;
mod deferral;
mod dissemination;
mod epochs;
mod keys;
mod latency;
mod real_world;
mod recovery;
mod snapshots;
mod sweep;

use std::time::Duration;

use crate::timeline::Focus;
use crate::world::World;
use crate::{Adversary, Scenario, Summary};

fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Slots are few for each Δ, which keeps a run short.
fn sparse(validators: usize, adversary: Adversary, pipeline_depth: u64) -> Scenario {
    let mut scenario = Scenario::new(validators, adversary);
    scenario.parameters.pipeline_depth = pipeline_depth;
    scenario.pacing.slot_interval = millis(100);
    scenario
}

#[track_caller]
fn assert_clean(summary: Summary) -> Summary {
    if let Some(failure) = summary.failures.first() {
        panic!("{failure}");
    }
    summary
}

#[track_caller]
fn run_clean(scenario: &Scenario, runs: u64) -> Summary {
    let seeded = |seed| Scenario { seed, ..scenario.clone() };
    assert_clean(crate::run_all(0..runs, seeded, std::num::NonZero::<usize>::MIN, |_| {}).unwrap())
}

/// For a script, after which the network counts as settled.
fn world(scenario: Scenario, settles_at_ms: u64) -> World {
    World::new(&Scenario { unsettled: Some(millis(settles_at_ms)), ..scenario }, Focus::Nothing).unwrap()
}

fn run_until(world: &mut World, ms: u64) {
    while world.env.now.0 < millis(ms) && world.step() {}
}

#[track_caller]
fn finish(world: World) -> Summary {
    assert_clean(world.run().0)
}
