//! Nodes that prune, and one that was away for longer than they keep their epochs.

use sheaf_node_core::Database;
use sheaf_types::Epoch;

use super::{finish, millis, run_until, sparse, world};
use crate::world::World;
use crate::{Adversary, Host, Milestone, Scenario};

const RETURNS_AT_MS: u64 = 2_500;

fn pruning(seed: u64, validators: usize, adversary: Adversary) -> Scenario {
    let usual = sparse(validators, adversary, 1);
    let mut scenario = Scenario {
        seed,
        latency: millis(10),
        disk_delay: millis(2),
        duration: millis(100),
        transactions_per_second: 5,
        retained_epochs: Some(2),
        ..usual
    };
    (scenario.parameters.epoch_duration, scenario.parameters.delta) = (millis(400), millis(100));
    scenario
}

/// Returns the world just after an honest node has come back to find the epoch that it needs pruned.
fn left_behind(scenario: Scenario, settles_at_ms: u64) -> (World, Host) {
    let mut world = world(scenario, settles_at_ms);
    let victim = world.env.cast.not_faulty().next().unwrap();
    run_until(&mut world, 300);
    world.crash(victim, Some(millis(10)));
    let other = world.env.cast.not_faulty().last().unwrap();
    while world.node(other).unwrap().database().first_epoch() < Epoch(2)
        || world.env.now.0 < millis(RETURNS_AT_MS)
    {
        assert!(world.step());
    }
    world.boot(victim.as_usize());
    (world, victim)
}

fn has_restored(world: &World, victim: Host) -> bool {
    world.node(victim).unwrap().database().first_epoch() >= Epoch(2)
}

#[test]
fn a_node_may_lose_power_at_every_step_of_restoring_a_snapshot() {
    let large = || Scenario { application_bytes: 3 << 20, ..pruning(0, 4, Adversary::None) };
    let (mut rehearsal, victim) = left_behind(large(), 4_500);
    let (mut steps, mut moments, mut was_restoring) = (0, Vec::new(), false);
    while !has_restored(&rehearsal, victim) {
        assert!(rehearsal.step());
        steps += 1;
        let is_restoring = rehearsal.node(victim).unwrap().is_staging();
        moments
            .extend((std::mem::replace(&mut was_restoring, is_restoring) || is_restoring).then_some(steps));
    }
    assert!(moments.len() > 10, "{}", moments.len());
    let mut interrupted_imports = 0;
    for steps in moments {
        let (mut world, victim) = left_behind(large(), 4_500);
        (0..steps).for_each(|_| assert!(world.step()));
        world.crash(victim, Some(millis(10)));
        world.boot(victim.as_usize());
        let coverage = finish(world).coverage;
        assert_eq!(coverage.runs_reaching(Milestone::SnapshotRestored), 1);
        interrupted_imports += coverage.runs_reaching(Milestone::InterruptedImport);
    }
    assert!(interrupted_imports > 2, "{interrupted_imports}");
}

#[test]
fn a_snapshot_of_several_chunks_is_restored_although_faulty_peers_offer_false_ones() {
    for seed in 0..3 {
        let scenario =
            Scenario { faulty: Some(1), application_bytes: 5 << 20, ..pruning(seed, 7, Adversary::Spoil) };
        let (mut world, victim) = left_behind(scenario, 8_000);
        while !has_restored(&world, victim) {
            assert!(world.step());
        }
        assert_eq!(finish(world).coverage.runs_reaching(Milestone::SnapshotRestored), 1);
    }
}

#[test]
fn all_may_lose_power_while_they_prune_and_replay_what_their_applications_lost() {
    let mut replays = 0;
    for (seed, moment) in (0..).zip((1_600..2_200).step_by(15)) {
        let mut world =
            world(Scenario { retained_epochs: Some(0), ..pruning(seed, 4, Adversary::None) }, 2_300);
        run_until(&mut world, moment);
        Host::all(4).for_each(|host| world.crash(host, None));
        (0..4).for_each(|machine| world.boot(machine));
        let coverage = finish(world).coverage;
        assert_eq!(coverage.runs_reaching(Milestone::Pruned), 1);
        replays += coverage.runs_reaching(Milestone::Replay);
    }
    assert!(replays > 20, "{replays}");
}
