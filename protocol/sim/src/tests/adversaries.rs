use sheaf_types::Variant;

use super::{millis, run_clean, sparse};
use crate::{Adversary, Milestone, Scenario};

/// A transaction also waits for the next slot: 17 ms on average, of a delay of 73.
#[test]
fn a_commit_takes_two_delays_and_a_crashed_validator_adds_one() {
    for (adversary, expected) in [(Adversary::None, 2.0..2.3), (Adversary::Crash, 3.0..3.3)] {
        let mean = run_clean(&Scenario::new(4, adversary), 1).latencies.mean();
        assert!(expected.contains(&mean), "{mean} with {adversary:?}");
    }
}

#[test]
fn the_basic_variant_takes_a_fourth_delay_when_a_validator_has_crashed() {
    let mut scenario = Scenario::new(4, Adversary::Crash);
    scenario.parameters.variant = Variant::Basic;
    assert!((4.0..4.3).contains(&run_clean(&scenario, 1).latencies.mean()));
}

#[test]
fn a_censor_costs_one_slot_and_is_demoted() {
    let summary = run_clean(&Scenario { duration: millis(10_000), ..sparse(4, Adversary::Censor, 1) }, 10);
    assert_eq!(summary.censored_slots, 1);
    assert!(summary.coverage.runs_reaching(Milestone::Demotion) > 0);
}

/// Unless it passes the decision on, the hurried node starts the next slot two delays ahead, and its wait
/// for the others' blocks ends before they come.
#[test]
fn hurrying_one_nodes_decision_shuts_out_no_honest_block_even_when_delays_come_close_to_delta() {
    for adversary in [Adversary::Withhold, Adversary::Censor] {
        run_clean(
            &Scenario { latency: millis(240), duration: millis(20_000), ..sparse(4, adversary, 1) },
            10,
        );
    }
}

/// A timeout that names a view before the decision could undo it. That takes four views, which few slots of the soak have.
#[test]
fn raids_on_guardians_in_later_views_undo_no_decision() {
    let scenario = Scenario {
        transactions_per_second: 20,
        jitter: millis(35),
        unsettled: Some(millis(4_000)),
        duration: millis(4_000),
        ..sparse(4, Adversary::Compromised, 2)
    };
    let summary = run_clean(&scenario, 40);
    assert!(summary.coverage.runs_reaching(Milestone::TimeoutTicket) > 0);
}

#[test]
fn memory_stays_bounded_through_a_long_flood() {
    let scenario = Scenario {
        latency: millis(10),
        duration: millis(60_000),
        transactions_per_second: 5,
        ..sparse(4, Adversary::Spoil, 2)
    };
    run_clean(&scenario, 1);
}

#[test]
fn blocks_of_several_sets_commit_while_lanes_are_at_their_byte_cap() {
    let mut scenario = Scenario {
        transaction_bytes: 600 << 10,
        transactions_per_second: 10,
        duration: millis(1_000),
        ..sparse(4, Adversary::Equivocate, 4)
    };
    (scenario.parameters.max_block_bytes, scenario.parameters.max_lane_bytes) = (2 << 20, 2 << 20);
    assert!(run_clean(&scenario, 1).committed > 20);
}

#[test]
fn fewer_than_four_validators_commit_too() {
    for validators in 1..4 {
        assert!(run_clean(&sparse(validators, Adversary::Mixed, 2), 3).committed > 0);
    }
}
