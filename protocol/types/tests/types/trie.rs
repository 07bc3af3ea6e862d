use sheaf_fixtures::ids;
use sheaf_types::{Stake, Vector, longest_shared_prefix};

fn shared(votes: &[(Vector, Stake)], threshold: Stake) -> Vector {
    let votes: Vec<_> = votes.iter().map(|(vector, stake)| (vector, *stake)).collect();
    longest_shared_prefix(&votes, threshold)
}

#[test]
fn the_longest_branch_wins_over_the_heaviest() {
    let votes = [(ids("ap"), 2), (ids("aq"), 2), (ids("ar"), 2), (ids("bcdx"), 2), (ids("bcdy"), 1)];
    assert_eq!(shared(&votes, 3), ids("bcd"));
    assert_eq!(shared(&votes, 4), ids("a"));
    assert_eq!(shared(&votes, 7), ids(""));
}

#[test]
fn a_tie_goes_to_the_lower_digest_in_either_order() {
    for rival in ["ac", "ad", "ae", "af", "ba", "-a"] {
        let (ours, rival) = (ids("ab"), ids(rival));
        let lower = if ours.digest() < rival.digest() { ours.clone() } else { rival.clone() };
        assert_eq!(shared(&[(ours.clone(), 2), (rival.clone(), 2)], 2), lower);
        assert_eq!(shared(&[(rival, 2), (ours, 2)], 2), lower);
    }
}

#[test]
fn it_agrees_with_trying_every_prefix_of_every_vote() {
    for seed in 0..2000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut vote = || {
            let letters: String = (0..rng.usize(..6)).map(|_| ['a', 'a', 'b', '-'][rng.usize(..4)]).collect();
            (ids(&letters), rng.u64(1..5))
        };
        let votes: Vec<_> = (0..seed % 8).map(|_| vote()).collect();
        let threshold = rng.u64(1..10);
        let support = |prefix: &Vector| -> Stake {
            votes.iter().filter(|(vector, _)| vector.starts_with(prefix)).map(|(_, stake)| stake).sum()
        };
        let expected = votes
            .iter()
            .flat_map(|(vector, _)| (0..=vector.len()).map(|length| vector.prefix(length)))
            .filter(|prefix| support(prefix) >= threshold)
            .min_by_key(|prefix| (std::cmp::Reverse(prefix.len()), prefix.digest()));
        assert_eq!(shared(&votes, threshold), expected.unwrap_or_default(), "seed {seed}");
    }
}
