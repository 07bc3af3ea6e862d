//! Deferred lanes against slow and faulty validators. Latencies are in message delays of 73 ms.

use sheaf_types::Parameters;

use super::{millis, run_clean, run_until, world};
use crate::world::Damage;
use crate::{Adversary, Amendment, Host, Milestone, Scenario};

fn warm(validators: usize, adversary: Adversary) -> Scenario {
    Scenario { warm_up: millis(5_000), transactions_per_second: 20, ..Scenario::new(validators, adversary) }
}

fn released(scenario: &Scenario) -> Scenario {
    Scenario {
        parameters: Parameters { features: Vec::new(), ..scenario.parameters.clone() },
        ..scenario.clone()
    }
}

#[test]
fn a_slow_validator_holds_up_nobody_else_and_its_own_transactions_all_commit() {
    let scenario = Scenario { slow: [(Host(3), millis(300))].into(), ..warm(4, Adversary::None) };
    assert!(run_clean(&released(&scenario), 1).latencies.mean() > 5.0);
    let summary = run_clean(&scenario, 1);
    assert!(summary.latencies.mean() < 3.5 && summary.uncommitted == 0, "{summary:?}");
    assert!((300.0..300.0 + 7.0 * 73.0).contains(&summary.slow_latencies_ms.quantile(1.0)), "{summary:?}");
}

/// No slot would ever have waited long enough for its blocks, and its lane is at the depth cap for most of the time.
#[test]
fn a_validator_that_is_later_than_any_slot_would_wait_still_gets_its_transactions_in() {
    let scenario = Scenario { slow: [(Host(3), millis(2_500))].into(), ..warm(4, Adversary::None) };
    assert!(run_clean(&released(&scenario), 1).slow_latencies_ms.mean() > 6_000.0);
    let summary = run_clean(&scenario, 1);
    assert!(summary.latencies.mean() < 3.5 && summary.uncommitted == 0, "{summary:?}");
    assert!(summary.slow_latencies_ms.mean() < 2_500.0 + 7.0 * 73.0, "{summary:?}");
}

#[test]
fn no_steady_fault_costs_much_over_a_delay_or_has_an_honest_lane_deferred() {
    use Adversary::{Alternate, Censor, Equivocate, Lag, Split, Withhold};
    for adversary in [Lag, Split, Alternate, Withhold, Censor, Equivocate] {
        let scenario = warm(4, adversary);
        assert!(run_clean(&released(&scenario), 1).latencies.mean() > 5.5, "{adversary:?} does no harm");
        let summary = run_clean(&scenario, if adversary == Lag { 6 } else { 2 });
        let (mean, p99) = (summary.latencies.mean(), summary.latencies.quantile(0.99));
        assert!(mean < 4.5 && p99 < 10.0 && summary.honest_deferrals == 0, "{adversary:?}: {summary:?}");
    }
}

#[test]
fn a_lane_that_is_late_to_too_few_to_be_deferred_is_forwarded_to_them() {
    let summary = run_clean(&warm(7, Adversary::Lag), 1);
    let reached =
        [Milestone::LaneDeferred, Milestone::ForwardedBlock].map(|each| summary.coverage.runs_reaching(each));
    assert!(reached == [0, 1] && summary.latencies.mean() < 4.5, "{summary:?}");
}

/// Neither of the two waits for the other, so without forwarding the inputs would differ in every slot.
#[test]
fn two_validators_that_cannot_reach_each_other_get_each_others_blocks_through_the_rest() {
    let mean = |scenario: Scenario| {
        let mut world = world(Scenario { duration: millis(1), ..scenario }, 9_000);
        [(0, 1), (1, 0)]
            .into_iter()
            .for_each(|(from, to)| world.damage(Host(from), Host(to), Damage::Severed));
        run_until(&mut world, 8_000);
        world.env.audit.into_summary(4).0.latencies.mean()
    };
    let scenario = warm(4, Adversary::None);
    let (before, after) = (mean(released(&scenario)), mean(scenario));
    assert!(before > 5.5 && after < 4.5, "{before}, {after}");
}

#[test]
fn a_validator_that_relapses_whenever_it_is_forgiven_disturbs_few_slots() {
    let summary = run_clean(
        &Scenario { duration: millis(100_000), transactions_per_second: 5, ..warm(4, Adversary::Alternate) },
        1,
    );
    assert!(
        summary.coverage.runs_reaching(Milestone::LaneReturned) == 1 && summary.latencies.mean() < 4.0,
        "{summary:?}"
    );
}

/// Without the features nothing is forwarded, so the starved node lives on repair alone.
#[test]
fn a_node_that_is_starved_of_full_blocks_keeps_up() {
    let scenario = Scenario { warm_up: millis(2_000), duration: millis(1_000), ..warm(4, Adversary::Starve) };
    assert!(run_clean(&released(&scenario), 1).latencies.mean() < 16.0);
    let summary = run_clean(&scenario, 1);
    // Until it is deferred, the faulty lane costs a delay for its forwarding and up to one for being late.
    assert!(summary.latencies.mean() < 5.3 && summary.honest_deferrals == 0, "{summary:?}");
}

#[test]
fn switching_the_feature_on_frees_a_running_network_of_its_slow_validator() {
    let mut scenario = Scenario {
        slow: [(Host(3), millis(300))].into(),
        warm_up: millis(8_000),
        ..warm(4, Adversary::None)
    };
    scenario.parameters.epoch_duration = millis(3_000);
    let amendments = vec![Amendment::SetParameters(scenario.parameters.clone())];
    let summary = run_clean(&Scenario { amendments, ..released(&scenario) }, 1);
    assert!(summary.latencies.quantile(0.5) < 3.5 && summary.uncommitted == 0, "{summary:?}");
}
