use sheaf_comet::{Block, Member, Params, address_of};

use crate::harness::{Rig, key};

/// Shows validators 0 to 4 in turn: `y` for present, `n` for absent, and `-` for not listed.
fn votes(block: &Block) -> String {
    let vote = |number| block.last_commit.iter().find(|vote| vote.validator.key == key(number));
    (0..5).map(|number| vote(number).map_or('-', |vote| if vote.is_present { 'y' } else { 'n' })).collect()
}

fn next(rig: &mut Rig) -> String {
    votes(&rig.height(Vec::new()).0)
}

#[test]
fn a_lane_that_delivers_nothing_for_two_heights_is_absent() {
    let mut rig = Rig::new(Params::default());
    assert_eq!([next(&mut rig), next(&mut rig)], ["-----", "yyyy-"]);
    rig.delivering[2] = false;
    assert_eq!([next(&mut rig), next(&mut rig)], ["yyyy-", "yyny-"]);
    // The counts start again with each epoch, and the others must not seem to have stopped.
    rig.ends_epoch = true;
    assert_eq!([next(&mut rig), next(&mut rig), next(&mut rig)], ["yyny-"; 3]);
    rig.ends_epoch = true;
    next(&mut rig);
    rig.delivering[2] = true;
    assert_eq!(next(&mut rig), "yyyy-");
}

#[test]
fn an_update_counts_two_heights_later_and_only_a_registered_newcomer_is_excused() {
    let mut rig = Rig::new(Params::default());
    rig.height(Vec::new());
    rig.updates =
        vec![Member { key: key(4), power: 5 }.to_update(), Member { key: key(3), power: 0 }.to_update()];
    let blocks = [(); 4].map(|()| rig.height(Vec::new()).0);
    assert_eq!(
        blocks.each_ref().map(|block| block.validators.find(key(4)).is_some()),
        [false, false, true, true]
    );
    assert_eq!(blocks.each_ref().map(votes), ["yyyy-", "yyyy-", "yyyy-", "yyy-n"]);
    // The lane that is ranked first has left the application's set, and may not be named.
    assert_eq!(
        blocks.each_ref().map(|block| block.header.proposer_address == address_of(key(3))),
        [true, true, false, false]
    );
    rig.unseated = vec![key(4)];
    assert_eq!(next(&mut rig), "yyy-y");
}
