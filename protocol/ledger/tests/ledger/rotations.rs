use sheaf_fixtures::{Network, validator};
use sheaf_ledger::Rejection;
use sheaf_types::{Parameters, SystemTransaction, Validator};

use crate::node::{Node, brief};
use crate::orders::{add, rekeyed, remove, set_stake, without_possession};

#[test]
fn a_rotation_changes_keys_and_address_from_the_next_epoch_and_never_the_stake() {
    let mut node = Node::new(&[3, 1]);
    node.pass([set_stake(1, 0)]);
    for (number, other) in [(0, 8), (1, 9)] {
        let greedy = Validator { stake: 100, ..rekeyed(number, other) };
        assert_eq!(node.submit(&node.rotation(greedy, number)), Ok(()));
    }
    node.finish_epoch();
    let charter = &node.committee.opening().state.charter;
    assert_eq!(charter.validators, [Validator { stake: 3, ..rekeyed(0, 8) }]);
    assert_eq!(charter.standby, [Validator { stake: 0, ..rekeyed(1, 9) }]);
    assert_eq!(node.submit(&node.rotation(rekeyed(0, 7), 0)), Err(Rejection::NotOperator("v0".into())));
    assert_eq!(node.submit(&node.rotation(rekeyed(0, 7), 8)), Ok(()));
}

#[test]
fn a_rotation_needs_its_operator_and_keys_that_are_its_own() {
    let mut node = Node::new(&[1, 1]);
    let altered =
        SystemTransaction { order: node.rotation(rekeyed(0, 8), 0).order, ..node.rotation(rekeyed(0, 9), 0) };
    let before = node.ledger.draft().validators.clone();
    for (rotation, cause) in [
        (node.rotation(rekeyed(0, 9), 1), "lacks the signature of the operator of v0"),
        (node.rotation(rekeyed(0, 9), 9), "lacks the signature of the operator of v0"),
        (altered, "does not verify"),
        (node.rotation(rekeyed(5, 9), 5), "no validator \"v5\""),
        (node.rotation(rekeyed(0, 1), 0), "already in use"),
        (node.rotation(without_possession(rekeyed(0, 9)), 0), "proof of possession"),
    ] {
        let refusal = node.submit(&rotation).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    assert_eq!(node.ledger.draft().validators, before);
}

#[test]
fn a_validator_rotates_once_an_epoch_and_not_in_the_one_that_added_it() {
    let mut node = Node::new(&[1, 1]);
    node.pass([add(2, 1)]);
    assert_eq!(node.submit(&node.rotation(rekeyed(0, 7), 0)), Ok(()));
    let rotations = [node.rotation(rekeyed(0, 8), 7), node.rotation(rekeyed(2, 9), 2)];
    let too_soon = ["v0", "v2"].map(|name| Err(Rejection::RotatedAlready(name.into())));
    assert_eq!(rotations.each_ref().map(|rotation| node.submit(rotation)), too_soon);
    node.finish_epoch();
    assert_eq!(rotations.each_ref().map(|rotation| node.submit(rotation)), [Ok(()), Ok(())]);
}

#[test]
fn a_rotation_cannot_be_replayed_even_after_its_validator_is_removed_and_added_again() {
    let mut node = Node::new(&[1, 1]);
    let mut spent = Vec::new();
    for _ in 0..3 {
        spent.push(node.rotation(Validator { address: "new.example:1".into(), ..validator(1, 1) }, 1));
        assert_eq!(node.submit(&spent[spent.len() - 1]), Ok(()));
        for changes in [vec![], vec![remove(1), add(1, 1)]] {
            node.pass(changes);
            node.finish_epoch();
            assert!(
                spent.iter().all(|replay| matches!(node.submit(replay), Err(Rejection::Sequence { .. })))
            );
        }
    }
}

#[test]
fn a_rotation_to_what_a_motion_is_about_to_register_gives_way_to_it() {
    for (parameters, is_added) in [(Parameters::default(), false), (Parameters::for_new_network(), true)] {
        let mut node = Node::of(
            Network::new(&[1; 4], Parameters { features: parameters.features, ..brief() }).committee,
        );
        let before = node.ledger.draft().validators.clone();
        // The second squatter takes what the first has left, so that undoing the first is not enough.
        let squatters = [(0, validator(9, 1).address), (1, validator(0, 1).address)];
        for (number, address) in squatters {
            assert_eq!(
                node.submit(&node.rotation(Validator { address, ..validator(number, 1) }, number)),
                Ok(())
            );
        }
        assert_eq!(node.submit(&node.rotation(rekeyed(2, 8), 2)), Ok(()));
        assert_eq!(node.submit(&node.motion([add(9, 1)])).is_ok(), is_added);
        let after = &node.ledger.draft().validators;
        assert_eq!((after[..2] == before[..2], &after[2]), (is_added, &rekeyed(2, 8)));
    }
}
