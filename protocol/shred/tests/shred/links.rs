use sheaf_fixtures::id;
use sheaf_shred::{BlockError, DataSet, SetHeader};

use crate::harness::{Harness, unsealed};

/// Every order of `sets`.
fn orders(sets: &[DataSet]) -> Vec<Vec<DataSet>> {
    let Some((first, rest)) = sets.split_first() else { return vec![Vec::new()] };
    let insert = |order: Vec<DataSet>| {
        (0..=order.len()).map(move |at| [&order[..at], std::slice::from_ref(first), &order[at..]].concat())
    };
    orders(rest).into_iter().flat_map(insert).collect()
}

fn assert_dead_in_every_order(h: &mut Harness, sets: Vec<DataSet>) {
    for order in orders(&sets) {
        h.forget_all();
        assert_eq!(h.feed_sets(&order), [Err(BlockError::BrokenLink)], "{order:?}");
    }
    assert_eq!(unsealed(sets).validate(&h.committee).err(), Some(BlockError::BrokenLink));
}

/// Four sets, of which the one numbered `broken` is changed.
fn chain_with(h: &mut Harness, broken: usize, change: impl Fn(&mut SetHeader)) -> Vec<DataSet> {
    h.chain(4, |number, header| {
        if number == broken {
            change(header);
        }
    })
}

#[test]
fn an_unbroken_chain_completes_in_every_order() {
    let mut h = Harness::new();
    let sets = h.chain(4, |_, _| {});
    assert_eq!(orders(&sets).len(), 24);
    for order in orders(&sets) {
        h.forget_all();
        assert_eq!(h.feed_sets(&order), [Ok(unsealed(sets.clone()))]);
    }
}

#[test]
fn a_broken_first_middle_or_last_link_kills_the_slot_in_every_order() {
    let mut h = Harness::new();
    for broken in 1..4 {
        let sets = chain_with(&mut h, broken, |header| header.chained_root = Some(id('x')));
        assert_dead_in_every_order(&mut h, sets);
    }
}

#[test]
fn one_shred_on_each_side_of_a_broken_link_is_enough() {
    let mut h = Harness::new();
    let sets = chain_with(&mut h, 2, |header| header.chained_root = Some(id('x')));
    let (before, after) = (h.shreds(&sets[1]).remove(50), h.shreds(&sets[2]).remove(3));
    for pair in [[before.clone(), after.clone()], [after, before]] {
        h.forget_all();
        assert_eq!(h.feed(pair), [Err(BlockError::BrokenLink)]);
    }
}

#[test]
fn the_first_sets_link_is_the_parent_which_the_lane_must_judge() {
    let mut h = Harness::new();
    let sets = chain_with(&mut h, 0, |header| header.chained_root = Some(id('x')));
    assert_eq!(unsealed(sets).validate(&h.committee).unwrap().header().parent.id, id('x'));
}

#[test]
fn sets_that_disagree_about_the_parents_slot_do_not_link() {
    let mut h = Harness::new();
    let sets = chain_with(&mut h, 2, |header| header.parent_offset = 1);
    assert_dead_in_every_order(&mut h, sets);
}

#[test]
fn nothing_may_follow_the_last_set_even_at_a_distance() {
    let mut h = Harness::new();
    let sets = chain_with(&mut h, 1, |header| header.is_last = true);
    for pair in [[1, 2], [2, 1], [1, 3], [3, 1]] {
        h.forget_all();
        assert_eq!(h.feed_sets(pair.map(|number| &sets[number])), [Err(BlockError::BrokenLink)], "{pair:?}");
    }
}

#[test]
fn a_repaired_block_must_have_every_set_once_and_in_order() {
    let mut h = Harness::new();
    let sets = h.chain(3, |_, _| {});
    for numbers in [&[][..], &[1, 2], &[0, 1], &[0, 2], &[1, 0, 2], &[0, 1, 2, 2]] {
        let block = unsealed(numbers.iter().map(|number: &usize| sets[*number].clone()).collect());
        assert_eq!(block.validate(&h.committee).err(), Some(BlockError::BrokenLink), "{numbers:?}");
    }
    let sets = chain_with(&mut h, 3, |header| header.fec_set_index += 32);
    assert_eq!(unsealed(sets).validate(&h.committee).err(), Some(BlockError::BrokenLink));
}
