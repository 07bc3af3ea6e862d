use std::sync::Arc;

use sheaf_fixtures::{Network, at, group, ids, later, skips};
use sheaf_types::{Group, Invalid, Justification, Parameters, Position, Slot, Variant, Vector};

/// What follows from one input of each validator.
fn after_inputs(network: &Network, inputs: &[&str]) -> Vector {
    let votes = (0..).zip(inputs).map(|(voter, input)| group(input, &[voter]));
    network.after(1, votes).verify(&network.committee).expect("the inputs are a quorum")
}

#[test]
fn basic_keeps_what_a_witness_set_shares_and_fast_what_all_share() {
    let inputs = ["abcd", "abcx", "aycd"];
    assert_eq!(after_inputs(&Network::basic(), &inputs), ids("abcd"));
    assert_eq!(after_inputs(&Network::fast(), &inputs), ids("a"));
}

#[test]
fn an_equivocator_ranked_first_cannot_cut_off_the_blocks_after_its_own() {
    assert_eq!(after_inputs(&Network::basic(), &["xbcd", "ybcd", "zbcd"]), ids("-bcd"));
}

#[test]
fn a_position_is_filled_with_skip_unless_a_witness_set_has_one_id_there() {
    assert_eq!(after_inputs(&Network::basic(), &["axc-", "ay--", "azdd"]), ids("a---"));
}

#[test]
fn filling_prefers_an_id_to_skip_and_the_lower_of_two_ids() {
    assert_eq!(after_inputs(&Network::basic(), &["w-qd", "x-pd", "ybqd", "zbpd"]), ids("-bpd"));
}

#[test]
fn filling_counts_stake() {
    let network =
        Network::new(&[3, 3, 1, 2], Parameters { variant: Variant::Basic, ..Parameters::default() });
    assert_eq!(after_inputs(&network, &["wb-e", "x--f", "ybcg", "z-ch"]), ids("-b--"));
}

#[test]
fn later_views_are_not_filled() {
    let network = Network::basic();
    let vote = |skipped, letters, voter| Group { vector: later(skipped, letters), ..group("", &[voter]) };
    let previous = Arc::new(network.certify(at(2, 1), [vote(1, "a", 0), vote(2, "a", 1), vote(0, "b", 2)]));
    assert_eq!(Justification { previous, inputs: None }.verify(&network.committee), Ok(skips(1)));
}

#[test]
fn the_last_vote_is_the_common_prefix_of_the_round_before() {
    for (network, round) in [(Network::basic(), 2), (Network::fast(), 3)] {
        let justification = network.after(round, [group("abcd", &[0, 1]), group("ab-d", &[2, 3])]);
        assert_eq!(justification.verify(&network.committee), Ok(ids("ab")));
    }
}

#[test]
fn the_third_vote_of_fast_is_the_longest_second_vote_completed_from_the_inputs() {
    let network = Network::fast();
    let inputs = Some(network.after(1, [group("axcd", &[0, 1]), group("abc-", &[2])]).previous);
    let early = network.after(2, [group("a", &[3]), group("ab", &[0, 1])]);
    assert_eq!(Justification { inputs, ..early }.verify(&network.committee), Ok(ids("abcd")));
}

#[test]
fn the_third_vote_of_fast_needs_valid_inputs_of_its_own_slot_and_view() {
    let network = Network::fast();
    let early = network.after(2, [group("a", &[0, 1, 2])]);
    let with = |inputs| Justification { inputs, ..early.clone() }.verify(&network.committee);
    assert_eq!(with(None), Err(Invalid::Position));
    for wrong in [at(1, 3), at(0, 1), Position { slot: Slot(2), ..at(1, 1) }] {
        assert_eq!(with(Some(network.unanimous(wrong, ids("abcd")))), Err(Invalid::Position), "{wrong}");
    }
    let too_few = network.after(1, [group("abcd", &[0, 1])]).previous;
    assert_eq!(with(Some(too_few)), Err(Invalid::Stake { stake: 2, needed: 3 }));
}

#[test]
fn no_other_vote_may_carry_the_inputs() {
    let network = Network::basic();
    let inputs = Some(network.unanimous(at(1, 1), ids("abcd")));
    let padded = Justification { inputs, ..network.after(2, [group("abcd", &[0, 1, 2])]) };
    assert_eq!(padded.verify(&network.committee), Err(Invalid::Position));
}

#[test]
fn no_vote_follows_the_last_round() {
    let network = Network::basic();
    let justification = network.after(3, [group("abcd", &[0, 1, 2])]);
    assert_eq!(justification.verify(&network.committee), Err(Invalid::Position));
}

#[test]
fn a_justification_serves_one_vector_at_one_position() {
    let network = Network::basic();
    let justification = network.after(1, [group("abcd", &[0, 1, 2])]);
    let justifies = |at, letters| justification.justifies(at, &ids(letters), &network.committee);
    assert_eq!(justifies(at(1, 2), "abcd"), Ok(()));
    assert_eq!(justifies(at(1, 2), "abc"), Err(Invalid::Unjustified));
    for wrong in [at(1, 3), at(2, 2), Position { slot: Slot(2), ..at(1, 2) }] {
        assert_eq!(justifies(wrong, "abcd"), Err(Invalid::Position), "{wrong}");
    }
}
