//! Epochs a few slots long. Every run also checks that all nodes open each epoch alike, ranking included.

use sheaf_consensus::Halt;
use sheaf_types::{BlockIds, Epoch, Parameters, ValidatorIndex};

use super::{finish, millis, run_clean, run_until, sparse, world};
use crate::node::Input;
use crate::world::World;
use crate::{Adversary, Amendment, Host, Milestone, Scenario, Violation};

fn brief(validators: usize, adversary: Adversary) -> Scenario {
    let mut scenario = Scenario { transactions_per_second: 20, ..sparse(validators, adversary, 2) };
    scenario.parameters.epoch_duration = millis(300);
    scenario
}

fn epoch(world: &World) -> u64 {
    world.env.audit.newest_committee().epoch().0
}

fn run_to_epoch(world: &mut World, goal: u64) {
    while epoch(world) < goal {
        assert!(world.step(), "the run ended early");
    }
}

#[test]
fn one_node_or_all_may_lose_power_at_every_step_of_a_change_of_validators() {
    let amendments = vec![Amendment::Add(vec![Host(4)])];
    let usual =
        Scenario { observers: 1, amendments, transactions_per_second: 5, ..brief(4, Adversary::None) };
    let scenario = Scenario { disk_delay: millis(10), duration: millis(100), ..usual };
    let (mut rehearsal, mut moments) = (world(scenario.clone(), 2_500), Vec::new());
    let mut changed_at = None;
    while changed_at.is_none_or(|changed_at| rehearsal.env.now.0 < changed_at + millis(100)) {
        assert!(rehearsal.step());
        moments.push(rehearsal.env.now.0);
        if rehearsal.env.audit.newest_committee().size() == 5 {
            changed_at.get_or_insert(rehearsal.env.now.0);
        }
    }
    // From before the last slot is decided until the next epoch's first blocks have arrived.
    let first = moments.partition_point(|moment| *moment + millis(130) < changed_at.unwrap());
    let settles_at = rehearsal.env.now.0.as_millis() as u64 + 1;
    let instants: Vec<_> = (first..moments.len()).filter(|step| moments[*step] > moments[step - 1]).collect();
    assert!(instants.len() > 50, "{}", instants.len());
    for (turn, steps) in (0..).zip(instants) {
        for victims in [0..5, turn % 5..turn % 5 + 1] {
            let mut world = world(scenario.clone(), settles_at);
            (0..steps).for_each(|_| assert!(world.step()));
            victims.clone().for_each(|victim| world.crash(Host(victim), Some(millis(50))));
            victims.for_each(|victim| world.boot(victim.into()));
            assert_eq!(finish(world).coverage.runs_reaching(Milestone::ValidatorAdded), 1);
        }
    }
}

#[test]
fn a_validator_that_keeps_failing_sinks_and_recovers_when_it_behaves() {
    // With deferred lanes the epochs would not stay brief.
    let mut scenario = brief(4, Adversary::None);
    scenario.parameters.features.clear();
    let (mut world, failing) = (world(scenario, 60_000), Host(0));
    let places = |world: &World, epochs: std::ops::Range<u64>| -> Vec<usize> {
        let rankings = epochs.map(|epoch| &world.env.audit.committee(Epoch(epoch)).opening().state.ranking);
        rankings.map(|ranking| ranking.iter().position(|seat| *seat == ValidatorIndex(0)).unwrap()).collect()
    };
    let run_for = |world: &mut World, ms| run_until(world, world.env.now.0.as_millis() as u64 + ms);
    while epoch(&world) < 14 {
        world.crash(failing, Some(millis(10)));
        run_for(&mut world, 300);
        world.boot(failing.as_usize());
        run_for(&mut world, 400);
    }
    let behaves_from = epoch(&world);
    run_to_epoch(&mut world, behaves_from + 38);
    let (sunk, recovered) = (places(&world, 2..14), places(&world, behaves_from + 8..behaves_from + 38));
    // The shuffle is weighted, and so now and then puts a sound validator behind it.
    assert!(sunk.iter().filter(|place| **place < 3).count() <= 1, "{sunk:?}");
    assert!(recovered.contains(&0) && recovered.iter().sum::<usize>() < 2 * recovered.len(), "{recovered:?}");
    assert!(
        !world.env.audit.has_failed()
            && world.node(failing).unwrap().committee().epoch().0 >= behaves_from + 37
    );
}

#[test]
fn four_validators_become_seven_and_then_lose_the_first_four() {
    let removals = (0..4).map(|host| Amendment::Remove(vec![Host(host)]));
    let amendments = [Amendment::Add((4..7).map(Host).collect())].into_iter().chain(removals).collect();
    let mut world = world(Scenario { observers: 3, amendments, ..brief(4, Adversary::Restart) }, 4_000);
    while world.step() {}
    assert_eq!(
        Vec::from_iter(world.env.audit.newest_committee().members().iter().map(Host::of)),
        [4, 5, 6].map(Host)
    );
    assert_eq!(finish(world).coverage.runs_reaching(Milestone::Forwarded), 1);
}

#[test]
fn keys_and_block_ids_change_under_load() {
    let usual = brief(4, Adversary::None);
    let double = Parameters { block_ids: BlockIds::Double, ..usual.parameters.clone() };
    let rotations = [1, 2].map(|generation| Amendment::Rotate { host: Host(1), generation });
    let amendments = rotations.into_iter().chain([Amendment::SetParameters(double)]).collect();
    let mut world = world(Scenario { amendments, ..usual }, 0);
    while world.step() {}
    let (first, last) = (world.env.audit.committee(Epoch(0)), world.env.audit.newest_committee());
    assert_eq!(last.parameters().block_ids, BlockIds::Double);
    assert_ne!(first.members()[1].identity_key, last.members()[1].identity_key);
    finish(world);
}

#[test]
fn a_node_stops_at_a_feature_that_it_does_not_know() {
    let usual = brief(4, Adversary::None);
    let future = Parameters { features: ["teleport".into()].into(), ..usual.parameters.clone() };
    let summary = Scenario { amendments: vec![Amendment::SetParameters(future)], ..usual }.run().unwrap();
    let violation = &summary.failures[0].violation;
    assert!(matches!(violation, Violation::Halted { cause: Halt::UnknownFeature { .. }, .. }), "{violation}");
}

#[test]
fn a_node_whose_application_diverges_halts_and_the_rest_go_on() {
    assert_eq!(
        run_clean(&brief(4, Adversary::Diverge), 5).coverage.runs_reaching(Milestone::DivergenceHalt),
        5
    );
}

#[test]
fn a_guardian_from_an_old_backup_is_noticed() {
    let mut world = world(sparse(4, Adversary::None, 2), 60_000);
    run_until(&mut world, 500);
    let backup = world.node(Host(0)).unwrap().safety_data();
    run_until(&mut world, 2_000);
    world.tell_machine(0, Input::GuardianStops);
    world.machines[0].node.as_mut().unwrap().replace_safety_data(backup, true);
    world.crash(Host(0), Some(millis(10)));
    world.boot(0);
    run_until(&mut world, 4_000);
    let (node, other) = (world.node(Host(0)).unwrap(), world.node(Host(1)).unwrap());
    assert!(node.has_disowned_guardian() && !node.can_sign() && !world.env.audit.has_failed());
    assert!(node.applied() + 4 > other.applied());
}

#[test]
fn a_change_of_epoch_pauses_commits_for_under_six_delays() {
    let mut scenario = Scenario { duration: millis(5_000), ..Scenario::new(7, Adversary::None) };
    scenario.parameters.epoch_duration = millis(500);
    let summary = run_clean(&scenario, 1);
    assert!(
        summary.epoch_changes >= 3 && (3.0..6.0).contains(&summary.epoch_pauses.quantile(1.0)),
        "{summary:?}"
    );
}

/// Each epoch is over before a request to the faulty validator times out, so a node that forgot in each who had
/// answered would ask that one first again and again.
#[test]
fn a_node_makes_up_for_many_short_epochs_beside_a_validator_that_answers_nothing() {
    let mut scenario = Scenario { latency: millis(4), ..sparse(5, Adversary::Withhold, 1) };
    (scenario.parameters.delta, scenario.parameters.epoch_duration) = (millis(100), millis(200));
    scenario.parameters.features.clear();
    for seed in 0..4 {
        let mut world = world(Scenario { seed, ..scenario.clone() }, 5_000);
        let absent = world.env.cast.not_faulty().next().unwrap();
        world.crash(absent, Some(millis(10)));
        run_until(&mut world, 4_900);
        world.boot(absent.as_usize());
        run_until(&mut world, 7_000);
        assert!(world.node(absent).unwrap().committee().epoch().0 + 1 >= epoch(&world), "seed {seed}");
    }
}
