//! The checks can fail: with a third of the stake faulty, they do.

use sheaf_types::{Digest, Evidence, SignedRoot, Slot, ValidatorIndex};

use super::{millis, sparse};
use crate::timeline::Focus;
use crate::world::World;
use crate::{Adversary, Failure, Host, Keyring, Scenario, ScenarioError, Violation};

fn failures(adversary: Adversary, runs: u64) -> impl Iterator<Item = Failure> {
    let scenario = move |seed| Scenario { seed, faulty: Some(2), ..sparse(4, adversary, 1) };
    (0..runs).flat_map(move |seed| scenario(seed).run().unwrap().failures)
}

#[test]
fn two_crashes_of_four_are_reported_as_no_progress() {
    assert!(matches!(failures(Adversary::Crash, 1).next().unwrap().violation, Violation::NoProgress { .. }));
}

#[test]
fn two_equivocators_of_four_fork_and_the_failure_tells_the_story() {
    let is_fork = |failure: &Failure| {
        matches!(failure.violation, Violation::ForkedValue { .. } | Violation::ForkedLog { .. })
    };
    let failure = failures(Adversary::Equivocate, 50).find(is_fork).unwrap();
    let text = failure.to_string();
    assert!(text.starts_with(&format!("seed {}: equivocate", failure.scenario.seed)), "{text}");
    assert!(text.contains("sends a vote in slot"), "{text}");
}

#[test]
fn evidence_that_is_unsound_or_convicts_an_honest_validator_is_a_violation() {
    let scenario = sparse(4, Adversary::None, 1);
    let keyring =
        Keyring::new(scenario.signatures, scenario.seed, &scenario.stakes, scenario.parameters.clone())
            .unwrap();
    let violation = |signer| {
        let versions = [Digest([1; 32]), Digest([2; 32])].map(|root| {
            let message = keyring.committee().proposal_message(Slot(1), 0, root);
            SignedRoot { root, signature: keyring.signer(ValidatorIndex(signer)).sign_proposal(&message) }
        });
        let evidence = Evidence::Block { validator: ValidatorIndex(0), slot: Slot(1), part: 0, versions };
        let mut world = World::new(&scenario, Focus::Nothing).unwrap();
        world.env.audit.on_evidence(Host(2), &evidence, keyring.committee());
        world.run().0.failures.remove(0).violation
    };
    assert!(matches!(violation(0), Violation::HonestAccused { .. }));
    assert!(matches!(violation(1), Violation::BadEvidence { .. }));
}

#[test]
fn a_network_slower_than_delta_is_held_to_safety_alone() {
    let scenario = Scenario { latency: millis(700), ..sparse(4, Adversary::Censor, 1) };
    assert!(scenario.run().unwrap().failures.is_empty());
}

#[test]
fn a_scenario_that_makes_no_sense_is_refused() {
    let usual = || Scenario::new(4, Adversary::Crash);
    assert!(matches!(Scenario { faulty: Some(4), ..usual() }.run(), Err(ScenarioError::NobodyHonest { .. })));
    assert!(matches!(Scenario { jitter: millis(74), ..usual() }.run(), Err(ScenarioError::Latency)));
    assert!(matches!(Scenario { stakes: vec![1, 0], ..usual() }.run(), Err(ScenarioError::Stakes)));
}
