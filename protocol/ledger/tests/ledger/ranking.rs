use std::collections::BTreeSet;

use sheaf_fixtures::Network;
use sheaf_types::{Change, Committee, Feature, Parameters, RankingPolicy, Stake};

use crate::node::{Node, brief};

fn committee(stakes: &[Stake], ranking: RankingPolicy) -> Committee {
    Network::new(stakes, Parameters { ranking, pipeline_depth: 1, ..brief() }).committee
}

fn ranking(node: &Node) -> Vec<u16> {
    node.committee.opening().state.ranking.iter().map(|validator| validator.0).collect()
}

/// The ranking after some epochs, each a list of its slots' values. A lane delivers where it has an id, and the
/// last lane always does, to keep the time. `seed` goes into the log.
fn ranking_after(committee: &Committee, epochs: &[Vec<&str>], seed: u32) -> Vec<u16> {
    let (mut node, clock) = (Node::of(committee.clone()), committee.size() as u16 - 1);
    node.append_bytes(clock, 1, &[seed.to_le_bytes().into()]);
    for (epoch, values) in (0..).zip(epochs) {
        for (slot, value) in values.iter().enumerate() {
            let time_ms = 1 + 1000 * (epoch + u64::from(slot + 2 >= values.len()));
            let present = (0..clock).zip(value.chars()).filter(|(_, entry)| *entry != '-');
            present
                .map(|(lane, _)| lane)
                .chain([clock])
                .for_each(|lane| drop(node.append(lane, time_ms, "")));
            node.close_with(value);
        }
        node.enter();
    }
    ranking(&node)
}

#[test]
fn fixed_keeps_the_listed_order_and_rotating_starts_one_further_along_in_each_epoch() {
    for (policy, expected) in
        [(RankingPolicy::Fixed, [[0, 1, 2]; 3]), (RankingPolicy::Rotating, [[1, 2, 0], [2, 0, 1], [0, 1, 2]])]
    {
        let mut node = Node::new(&[1, 5, 9]);
        node.pass([Change::SetParameters(Parameters { ranking: policy, ..brief() })]);
        for expected in expected {
            node.finish_epoch();
            assert_eq!(ranking(&node), expected, "{policy:?}");
        }
    }
}

#[test]
fn reputation_draws_in_proportion_to_stake_times_1_if_failing_10_if_inactive_and_1000_if_active() {
    // The weights are 1,000, 2,000 and 3,000, and the clock is drawn whenever it is.
    let committee = committee(&[1000, 200, 3, 2000], RankingPolicy::Reputation);
    let mut counts = std::collections::BTreeMap::<Vec<u16>, u32>::new();
    for seed in 0..3000 {
        let mut ranking = ranking_after(&committee, &[vec!["a-cd", "--cd", "a-cd"]], seed);
        ranking.retain(|validator| *validator != 3);
        *counts.entry(ranking).or_default() += 1;
    }
    let expected = [200, 300, 250, 750, 500, 1000];
    assert_eq!(counts.len(), expected.len());
    for (count, expected) in counts.values().zip(expected) {
        assert!(count.abs_diff(expected).pow(2) < 9 * expected, "{counts:?}");
    }
}

#[test]
fn a_validator_fails_above_a_tenth_of_its_slots_in_the_last_epochs_that_make_ten_slots_a_validator() {
    // Against an active validator with a hundredth of its stake, it comes first 99%, 50% or 9% of the time.
    let committee = committee(&[100, 1, 200], RankingPolicy::Reputation);
    let standing = |epochs: &[Vec<&str>]| {
        let leads =
            |seed: &u32| ranking_after(&committee, epochs, *seed).iter().find(|it| **it < 2) == Some(&0);
        match (0..60).filter(leads).count() {
            0..15 => "failing",
            15..50 => "inactive",
            _ => "active",
        }
    };
    let epoch = |bad, value, good| [vec![value; bad], vec!["abc"; good]].concat();
    let good = |slots| epoch(0, "", slots);
    for (epochs, expected) in [
        (vec![epoch(2, "-bc", 18)], "active"),
        (vec![epoch(2, "-bc", 17)], "failing"),
        (vec![epoch(2, "", 17)], "failing"),
        (vec![epoch(20, "-bc", 0)], "inactive"),
        (vec![epoch(10, "-bc", 0), good(29)], "failing"),
        (vec![epoch(10, "-bc", 0), good(30)], "active"),
        (vec![good(10), epoch(30, "-bc", 0)], "inactive"),
        ([vec![epoch(4, "-bc", 0)], vec![good(3); 4]].concat(), "failing"),
        ([vec![epoch(4, "-bc", 0)], vec![good(3); 5]].concat(), "active"),
    ] {
        assert_eq!(standing(&epochs), expected, "{epochs:?}");
    }
}

#[test]
fn a_cut_counts_against_the_validator_at_it_and_not_those_after() {
    let mut node = Node::new(&[1; 4]);
    node.append(1, 0, "");
    node.append(1, 0, "");
    let tallies = node.close_with("-b").progress.tallies;
    let counts: Vec<_> = tallies.iter().map(|tally| (tally.blocks_delivered, tally.slots_failed)).collect();
    assert_eq!(counts, [(0, 1), (2, 0), (0, 1), (0, 0)]);
}

#[test]
fn the_last_proposer_cannot_choose_the_next_ranking_by_its_transactions() {
    let rankings = |features: Vec<String>| {
        let after = |letter: char| {
            let parameters = Parameters { features: features.clone(), ..brief() };
            let mut node = Node::of(Network::new(&[1; 4], parameters).committee);
            node.append(0, 0, &letter.to_string());
            node.finish_epoch();
            node.committee.opening().state.ranking.clone()
        };
        ('a'..='p').map(after).collect::<BTreeSet<_>>().len()
    };
    assert!(rankings(Vec::new()) > 4);
    assert_eq!(rankings(vec![Feature::GuardedHandover.name().into()]), 1);
}
