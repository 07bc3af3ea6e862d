use std::collections::BTreeSet;
use std::num::NonZero;

use sheaf_types::{BlockIds, Feature};

use super::{assert_clean, run_clean, sparse};
use crate::{Adversary, Dissemination, Milestone, Scenario, Signatures, run_all};

#[test]
fn a_slice_of_the_soak_has_no_violation_and_reaches_every_rare_path() {
    let threads = std::thread::available_parallelism().unwrap();
    let summary = assert_clean(run_all(0..280, Scenario::from_sweep, threads, |_| {}).unwrap());
    assert_eq!(summary.coverage.unreached(), [""; 0]);
}

/// Its epochs are shorter than the wait for a forwarded transaction, and its first validator has crashed unnoticed.
#[test]
fn a_transaction_is_not_forwarded_to_the_same_dead_validator_in_every_epoch() {
    assert_clean(run_all(4721..4722, Scenario::from_sweep, NonZero::<usize>::MIN, |_| {}).unwrap());
}

/// An observer's batch is lost just before `chained_forwarding` comes on.
#[test]
fn a_batch_with_a_link_does_not_overtake_one_without() {
    assert_clean(run_all(1974..1975, Scenario::from_sweep, NonZero::<usize>::MIN, |_| {}).unwrap());
}

/// An intruder has a block signed first, so the guardian refuses the node's own, which the node's next extends.
#[test]
fn a_block_that_the_guardian_refused_does_not_commit_as_an_ancestor() {
    assert_clean(run_all(7526..7527, Scenario::from_sweep, NonZero::<usize>::MIN, |_| {}).unwrap());
}

/// While a slow validator's lane has no time yet, a faulty one's stamps set ledger time, and make it leap.
#[test]
fn a_lying_clock_empties_the_window_unless_it_is_steady() {
    let mut scenario = Scenario::from_sweep(16_906);
    let empties = |scenario: &Scenario| {
        assert_clean(scenario.run().unwrap()).coverage.runs_reaching(Milestone::WindowMoved) > 0
    };
    assert!(empties(&scenario));
    scenario.parameters.features.push(Feature::SteadyDedupWindow.name().into());
    assert!(!empties(&scenario));
}

#[test]
fn the_soak_spans_every_size_and_adversary_and_uses_real_signatures() {
    let scenarios: Vec<_> = (0..10_000).map(Scenario::from_sweep).collect();
    let sizes: BTreeSet<_> = scenarios.iter().map(|scenario| scenario.stakes.len()).collect();
    assert_eq!(Vec::from_iter(sizes), [4, 5, 7, 10, 31, 100]);
    for (size, adversary) in
        [4, 5, 7, 10, 31].into_iter().flat_map(|size| Adversary::ALL.map(|each| (size, each)))
    {
        assert!(
            scenarios.iter().any(|scenario| (scenario.stakes.len(), scenario.adversary) == (size, adversary))
        );
    }
    assert!(scenarios.iter().any(|scenario| scenario.signatures == Signatures::Bls));
    assert!(scenarios.iter().all(|scenario| scenario.validate().is_ok()));
    let count = |is_drawn: fn(&&Scenario) -> bool| scenarios.iter().filter(is_drawn).count();
    assert_eq!(count(|each| each.slack().is_none() && each.slow.is_empty()), 0);
    assert!((100..600).contains(&count(|each| each.slack().is_none())));
    assert!(count(|each| each.regions.is_some()) > 1_000 && count(|each| each.charges_cpu) > 1_000);
    assert!(count(|each| each.bandwidth.is_some() && each.transaction_bytes > 32) > 1_000);
    assert!(count(|each| each.parameters.features.is_empty() && each.amendments.is_empty()) > 1_000);
    assert!(count(|each| each.parameters.features.is_empty() && !each.amendments.is_empty()) > 1_000);
    assert!(count(|each| each.retained_epochs.is_some()) > 400);
}

#[test]
fn the_soak_sets_every_adversary_against_both_schemes_and_deep_trees() {
    let scenarios: Vec<_> = (0..10_000).map(Scenario::from_sweep).collect();
    for block_ids in [BlockIds::Chained, BlockIds::Double] {
        let drawn = || scenarios.iter().filter(|scenario| scenario.parameters.block_ids == block_ids);
        for adversary in Adversary::ALL {
            assert!(drawn().any(|scenario| scenario.adversary == adversary && scenario.hops() > 2));
        }
        for (dissemination, relays) in [
            (Dissemination::Direct, false),
            (Dissemination::Auto, false),
            (Dissemination::Auto, true),
            (Dissemination::Relay, true),
        ] {
            assert!(drawn().any(|each| (each.dissemination, each.hops() > 1) == (dissemination, relays)));
        }
    }
}

#[test]
fn one_seed_gives_one_trace_and_another_seed_another() {
    let trace = |seed| Scenario { seed, ..sparse(4, Adversary::Mixed, 2) }.run().unwrap().trace_hash;
    assert_eq!(trace(1), trace(1));
    assert_ne!(trace(1), trace(2));
}

#[test]
fn the_number_of_threads_changes_nothing() {
    let scenario = sparse(4, Adversary::Spoil, 1);
    let seeded = |seed| Scenario { seed, ..scenario.clone() };
    let parallel = run_all(0..6, seeded, NonZero::new(3).unwrap(), |_| {}).unwrap();
    assert_eq!(parallel.trace_hash, run_clean(&scenario, 6).trace_hash);
}
