//! The unanimous round and aligned arrivals. Latencies are in message delays of 73 ms.

use sheaf_types::{Feature, Variant};

use super::{millis, run_clean};
use crate::{Adversary, Regions, Scenario};

fn warm(validators: usize, adversary: Adversary) -> Scenario {
    Scenario { warm_up: millis(1_500), transactions_per_second: 20, ..Scenario::new(validators, adversary) }
}

fn without(feature: Feature, mut scenario: Scenario) -> Scenario {
    scenario.parameters.features.retain(|name| name != feature.name());
    scenario
}

fn mean(scenario: &Scenario) -> f64 {
    run_clean(scenario, 1).latencies.mean()
}

#[test]
fn a_slot_commits_in_two_delays_in_either_variant_and_in_three_without_one_validator() {
    let usual = warm(10, Adversary::None);
    let mut basic = usual.clone();
    basic.parameters.variant = Variant::Basic;
    let means = [usual.clone(), basic, warm(10, Adversary::Crash), without(Feature::UnanimousRound, usual)];
    let means = means.each_ref().map(mean);
    assert!(means[..2].iter().all(|mean| (2.0..2.4).contains(mean)), "{means:?}");
    assert!(means[2..].iter().all(|mean| (3.0..3.3).contains(mean)), "{means:?}");
}

#[test]
fn validators_on_a_line_commit_sooner_when_those_at_its_ends_start_first() {
    let line = Regions::from_fn(7, |from, to| millis(20 + 15 * from.abs_diff(to) as u64));
    let aligned = Scenario { regions: Some(line), ..warm(7, Adversary::None) };
    let (together, aligned) = (mean(&without(Feature::AlignedArrivals, aligned.clone())), mean(&aligned));
    assert!(aligned < 0.97 * together, "{aligned} against {together}");
}
