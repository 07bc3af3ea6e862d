//! Scripted outages. The network counts as settled only after each script, and all must be well from then.

use sheaf_types::Slot;

use super::{finish, millis, run_clean, run_until, sparse, world};
use crate::world::{Damage, World};
use crate::{Adversary, Host, Milestone, Scenario};

const VICTIM: Host = Host(0);
const OTHERS: [Host; 3] = [Host(1), Host(2), Host(3)];

fn damage_outbound(world: &mut World, damage: Damage) {
    let peers = world.env.hosts().filter(|peer| *peer != VICTIM);
    peers.for_each(|peer| world.damage(VICTIM, peer, damage));
}

#[test]
fn all_may_lose_power_at_any_moment_of_a_slot() {
    let mut lost_writes = 0;
    for (seed, moment) in (0..).zip((600..1_000).step_by(10)) {
        let scenario = Scenario {
            seed,
            disk_delay: millis(15),
            duration: millis(300),
            ..sparse(4, Adversary::Censor, 2)
        };
        let mut world = world(scenario, 1_100);
        run_until(&mut world, moment);
        OTHERS.iter().for_each(|honest| world.crash(*honest, None));
        OTHERS.iter().for_each(|honest| world.boot(honest.as_usize()));
        lost_writes += finish(world).coverage.runs_reaching(Milestone::LostWrite);
    }
    assert!(lost_writes > 0);
}

#[test]
fn a_network_that_is_settled_from_the_start_has_no_power_cut() {
    let scenario = Scenario { unsettled: Some(millis(0)), ..sparse(4, Adversary::Restart, 2) };
    assert!(scenario.timeline().unwrap().iter().all(|line| !line.contains("loses power")));
    run_clean(&scenario, 3);
}

#[test]
fn a_node_that_was_down_for_longer_than_it_looks_ahead_catches_up() {
    let mut world = world(
        Scenario {
            latency: millis(5),
            duration: millis(200),
            transactions_per_second: 30,
            ..sparse(4, Adversary::None, 16)
        },
        9_000,
    );
    run_until(&mut world, 200);
    world.crash(VICTIM, Some(millis(10)));
    run_until(&mut world, 9_000);
    assert!(world.node(OTHERS[0]).unwrap().applied() > Slot(3 * world.env.scenario.parameters.lookahead()));
    world.boot(VICTIM.as_usize());
    let coverage = finish(world).coverage;
    assert_eq!(
        [Milestone::CatchUp, Milestone::Repair].map(|milestone| coverage.runs_reaching(milestone)),
        [1, 1]
    );
}

#[test]
fn a_low_serving_limit_slows_catching_up_and_does_not_stop_it() {
    let applied_soon_after_restart = |serve_rate| {
        let usual = sparse(4, Adversary::None, 2);
        let mut world =
            world(Scenario { serve_rate, latency: millis(5), duration: millis(200), ..usual }, 3_000);
        world.crash(VICTIM, Some(millis(10)));
        run_until(&mut world, 3_000);
        world.boot(VICTIM.as_usize());
        run_until(&mut world, 3_200);
        let applied = world.node(VICTIM).unwrap().applied();
        finish(world);
        applied
    };
    assert!(applied_soon_after_restart(48 << 10) < applied_soon_after_restart(128 << 20));
}

#[test]
fn a_node_that_nobody_hears_requeues_its_transactions_and_each_commits_once() {
    let mut world = world(sparse(4, Adversary::None, 1), 6_000);
    damage_outbound(&mut world, Damage::Lossy(100));
    run_until(&mut world, 6_000);
    damage_outbound(&mut world, Damage::None);
    assert_eq!(finish(world).coverage.runs_reaching(Milestone::Requeue), 1);
}

/// Only the proposer has the ancestors. Asking for each in turn would keep the lane out for dozens of delays,
/// with every slot waiting 2Δ for it.
#[test]
fn a_lane_whose_blocks_were_lost_rejoins_within_a_few_round_trips() {
    let mut world = world(sparse(7, Adversary::None, 16), 2_000);
    damage_outbound(&mut world, Damage::Lossy(100));
    run_until(&mut world, 2_000);
    damage_outbound(&mut world, Damage::None);
    let lost = world.env.audit.newest_proposal().0;
    run_until(&mut world, 2_000 + 9 * 2 * 73);
    assert!(world.node(OTHERS[0]).unwrap().tip(VICTIM) > Slot(lost));
    finish(world);
}
