use std::collections::BTreeSet;

use sheaf_model::{Call, NO_FORK, Output, Rule, SlotModel, Step, Value, View};
use stateright::{Checker, HasDiscoveries, Model};

/// Checks every property in every state, and gives the number of states.
fn check(last_view: View) -> usize {
    let checker = SlotModel { last_view, without: None }.checker().spawn_bfs().join();
    checker.assert_properties();
    println!(
        "{} states, {} transitions, depth {}",
        checker.unique_state_count(),
        checker.state_count(),
        checker.max_depth()
    );
    checker.unique_state_count()
}

/// The steps on the way to a fork.
fn fork_without(rule: Rule) -> Vec<Step> {
    let checker = SlotModel { last_view: 4, without: Some(rule) }.checker();
    let checker = checker.finish_when(HasDiscoveries::AnyOf(BTreeSet::from([NO_FORK]))).spawn_bfs().join();
    let steps = checker.assert_any_discovery(NO_FORK).into_actions();
    println!("without {rule:?}, a fork in {} steps:", steps.len());
    steps.iter().for_each(|step| println!("  {step:?}"));
    steps
}

fn decides_differently_in_views_2_and_4(steps: &[Step]) -> bool {
    let decided = |wanted| {
        steps.iter().find_map(|step| match step {
            Step::Certify { view, output: Output::Decided(value) } if *view == wanted => Some(value),
            _ => None,
        })
    };
    decided(2).zip(decided(4)).is_some_and(|(earlier, later)| earlier != later)
}

#[test]
fn no_run_through_view_4_forks() {
    assert_eq!(check(4), 1_323_361, "docs/protocol.md gives this number");
}

#[test]
fn without_the_preferred_view_a_timeout_revives_a_value_that_lost() {
    assert!(decides_differently_in_views_2_and_4(&fork_without(Rule::PreferredView)));
}

#[test]
fn without_the_highest_named_view_the_faulty_validator_revives_a_value_that_lost() {
    assert!(decides_differently_in_views_2_and_4(&fork_without(Rule::HighestNamedView)));
}

#[test]
fn without_the_tie_between_ticket_and_input_a_node_inputs_what_it_likes() {
    let ignores_its_ticket = |step: &Step| matches!(step, Step::Ask { call: Call::Vote { value, ticket, .. }, .. } if *value != ticket.best().value);
    assert!(fork_without(Rule::InputMatchesTicket).iter().any(ignores_its_ticket));
}

#[test]
fn if_all_but_one_input_could_decide_a_later_view_would_decide_otherwise() {
    let steps = fork_without(Rule::EverySigner);
    assert!(matches!(steps.last(), Some(Step::Certify { output: Output::Decided(Value::B), .. })));
}
