//! Unequal links, slow nodes, narrow uplinks and processors that take time.

use std::num::NonZero;
use std::time::Duration;

use super::{assert_clean, millis, run_clean};
use crate::{Adversary, Host, Regions, Scenario, ScenarioError};

fn usual() -> Scenario {
    Scenario { latency: millis(50), warm_up: millis(500), ..Scenario::new(4, Adversary::None) }
}

fn mean_ms(scenario: Scenario) -> f64 {
    run_clean(&scenario, 1).latencies_ms.mean()
}

#[test]
fn regions_take_the_place_of_the_one_latency() {
    let equal =
        Scenario { regions: Some(Regions::from_fn(4, |_, _| millis(50))), latency: millis(9), ..usual() };
    assert_eq!(equal.message_delay(), millis(50));
    assert!((mean_ms(equal) - mean_ms(usual())).abs() < 2.0);

    // Slots do not wait for the one far region, whose own clients are far from any quorum.
    let one_far = Regions::from_fn(4, |from, to| millis(if from == 3 || to == 3 { 100 } else { 10 }));
    let mean = mean_ms(Scenario { regions: Some(one_far), ..usual() });
    assert!((80.0..120.0).contains(&mean), "{mean}");
}

#[test]
fn a_slow_node_is_counted_apart() {
    let summary = run_clean(&Scenario { slow: [(Host(3), millis(150))].into(), ..usual() }, 1);
    assert!(summary.latencies_ms.mean() < 250.0, "{summary:?}");
    assert!(summary.slow_latencies_ms.mean() > 300.0 && summary.uncommitted == 0, "{summary:?}");
    assert!(run_clean(&usual(), 1).slow_latencies_ms.is_empty());
}

#[test]
fn an_uplink_delays_large_blocks_and_carries_no_more_than_its_bandwidth() {
    let loaded = |bandwidth| Scenario { bandwidth, transaction_bytes: 16 << 10, ..usual() };
    // Each node has 4.9 MB a second to send.
    let [endless, wide, narrow] =
        [None, Some(8_000_000), Some(2_000_000)].map(|rate| run_clean(&loaded(rate), 1));
    assert!(
        wide.latencies_ms.mean() > endless.latencies_ms.mean() + 10.0 && wide.uncommitted == 0,
        "{wide:?}"
    );
    assert!(narrow.uncommitted > 0 && narrow.committed < wide.committed, "{narrow:?}");
}

#[test]
fn signatures_take_time_and_more_of_it_on_shared_cores() {
    let paying = |cores| mean_ms(Scenario { charges_cpu: true, cores: NonZero::new(cores), ..usual() });
    let (free, own_cores, one_core) = (mean_ms(usual()), paying(0), paying(1));
    // The one round costs a signature and a check of an aggregate.
    assert!(
        (1.5..5.0).contains(&(own_cores - free)) && one_core > own_cores + 3.0,
        "{free}, {own_cores}, {one_core}"
    );
}

#[test]
fn the_warm_up_hides_an_outage_at_the_start() {
    let worst = |warm_up| {
        let scenario = Scenario { warm_up, adversary: Adversary::GuardianOutage, ..usual() };
        run_clean(&scenario, 4).latencies_ms.quantile(1.0)
    };
    assert!(worst(millis(0)) > 500.0 && worst(millis(6_000)) < 350.0);
}

#[test]
fn a_slow_node_that_is_not_there_and_an_uplink_of_nothing_are_refused() {
    let absent = Scenario { slow: [(Host(4), millis(1))].into(), ..usual() };
    assert!(matches!(absent.run(), Err(ScenarioError::NoSlowHost(Host(4)))));
    assert!(matches!(Scenario { bandwidth: Some(0), ..usual() }.run(), Err(ScenarioError::Bandwidth)));
}

/// Checking every forgery in this run would make an honest block late.
#[test]
fn forgeries_cannot_keep_an_honest_validator_so_busy_that_it_is_demoted() {
    let mut scenario = Scenario {
        seed: 2,
        stakes: vec![7, 9, 1, 1, 7, 8, 11],
        latency: Duration::from_micros(3_825),
        jitter: Duration::from_micros(3_675),
        bandwidth: Some(4 << 20),
        charges_cpu: true,
        duration: millis(1_200),
        transactions_per_second: 1,
        ..Scenario::new(7, Adversary::Spoil)
    };
    (scenario.parameters.delta, scenario.pacing.slot_interval) = (millis(100), millis(58));
    scenario.parameters.features.clear();
    assert_clean(scenario.run().unwrap());
}

/// The runs outlast the first two penalties, and in one of them those outlast epochs.
#[test]
fn false_certificates_from_three_validators_in_ten_hardly_slow_the_others() {
    let mut scenario =
        Scenario { charges_cpu: true, duration: millis(7_000), ..Scenario::new(10, Adversary::Forge) };
    for epoch_duration in [600_000, 2_500].map(millis) {
        scenario.parameters.epoch_duration = epoch_duration;
        let latencies = run_clean(&scenario, 1).latencies;
        assert!(latencies.mean() < 4.5 && latencies.quantile(0.99) < 10.0, "{latencies:?}");
    }
}
