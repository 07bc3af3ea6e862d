//! Seven validators, of which three are a witness set and five a quorum. Lane 6 has no entries.

use sheaf_fixtures::id;
use sheaf_ledger::{Backlog, Tallies};
use sheaf_types::{BlockHeader, BlockRef, Observations, Slot, ValidatorIndex};

use crate::harness::MIB;
use crate::log_of_headers::{Log, of};

const SIX: &str = "aaaaaa-";

#[test]
fn a_block_is_delivered_at_once_if_a_quorum_has_it_later_if_a_witness_set_does_and_else_never() {
    for (attesters, delivered_in) in [(&[0, 1, 2, 3][..], Some(1)), (&[0, 1, 2], Some(2)), (&[0, 1], None)] {
        let mut log = Log::new(7);
        log.store(6, [1], 0);
        log.attest(attesters, &[of(6, 1)]);
        assert_eq!((1..=8).find(|_| log.close(SIX) == [of(6, 1)]), delivered_in, "{attesters:?}");
    }
}

#[test]
fn an_attester_counts_once_for_the_exact_block_and_not_for_one_of_a_later_slot() {
    let mut log = Log::new(7);
    log.store(6, [1, 9], 0);
    for _ in 0..6 {
        log.attest(&[0, 1], &[of(6, 1)]);
        log.attest(&[2, 3], &[BlockRef { id: id('x'), ..of(6, 1) }]);
        log.attest(&[4, 5], &[of(6, 9)]);
        assert_eq!(log.close(SIX), []);
    }
    log.attest(&[0, 1, 2, 3], &[of(6, 9)]);
    assert_eq!([log.close(SIX), log.close(SIX)], [[], []]);
}

#[test]
fn it_brings_its_ancestors_waits_for_any_that_is_missing_and_is_void_off_the_tip() {
    let mut log = Log::new(7);
    let tip = log.lanes.tips()[6];
    log.lanes.insert(BlockHeader::empty(of(6, 2), of(6, 1)));
    log.lanes.insert(BlockHeader::empty(of(6, 3), tip));
    (0..2).for_each(|_| drop(log.close(SIX)));
    log.attest(&[0, 1, 2, 3], &[of(6, 2), of(6, 3)]);
    log.deliver_value(SIX);
    assert_eq!(log.finish(SIX), Err(of(6, 1)));
    log.store(6, [1], 0);
    assert_eq!(log.finish(SIX), Ok(vec![of(6, 1), of(6, 2)]));
    assert_eq!((log.lanes.tips()[6], log.deferral.state().tallies.blocks_held()), (of(6, 2), 0));
}

#[test]
fn a_lane_delivers_little_more_than_one_full_block_a_slot() {
    let mut log = Log::new(7);
    log.store(6, 1..=3, 2 * MIB);
    (0..2).for_each(|_| drop(log.close(SIX)));
    log.attest(&[0, 1, 2, 3], &[of(6, 1), of(6, 2), of(6, 3)]);
    assert_eq!([log.close(SIX).len(), log.close(SIX).len()], [2, 1]);
}

#[test]
fn the_attestations_in_an_attested_block_count_from_the_next_slot() {
    let mut log = Log::new(7);
    let observations = Observations { attested: [of(6, 1)].into(), ..Observations::default() };
    log.lanes.insert(BlockHeader { observations, ..BlockHeader::empty(of(5, 1), log.lanes.tips()[5]) });
    log.store(6, [1], 0);
    log.attest(&[0, 1, 2], &[of(5, 1), of(6, 1)]);
    log.attest(&[3], &[of(5, 1)]);
    assert_eq!([log.close("aaaaa--"), log.close("aaaaa--")], [[of(5, 1)], [of(6, 1)]]);
}

/// The transactions in it may have committed by another route, and be about to leave the deduplication window.
#[test]
fn a_block_older_than_the_shelf_life_is_not_delivered_whoever_attests_it() {
    for (seconds, delivered) in [(7, vec![of(6, 2)]), (17, vec![])] {
        let mut log = Log::new(7);
        log.slot_ms = 1000;
        log.store(6, [2], 1);
        (0..seconds).for_each(|_| drop(log.close(SIX)));
        log.attest(&[0, 1, 2, 3, 4, 5], &[of(6, 2)]);
        assert_eq!(log.close(SIX), delivered);
    }
}

#[test]
fn invented_blocks_crowd_out_only_their_attesters_own() {
    let mut log = Log::new(7);
    log.slot_ms = 0;
    log.store(6, [1], 0);
    log.attest(&[1, 2], &[of(6, 1)]);
    for slot in 1..=300 {
        log.attest(&[0], &['w', 'x', 'y', 'z'].map(|letter| BlockRef { id: id(letter), ..of(6, slot) }));
        log.close(SIX);
    }
    assert_eq!(log.deferral.state().tallies.blocks_held(), Tallies::MAX_UNCONFIRMED + 1);
    log.attest(&[3, 4], &[of(6, 1)]);
    assert_eq!(log.close(SIX), [of(6, 1)]);
}

#[test]
fn a_backlog_is_what_leads_back_to_the_tip_within_the_caps() {
    let (mut log, lane) = (Log::new(7), ValidatorIndex(6));
    log.store(6, 1..=4, MIB);
    assert_eq!(
        log.lanes.backlog(lane, Slot(9)),
        Backlog { whole: (1..=3).map(|slot| of(6, slot)).collect(), missing: None }
    );
    log.lanes.insert(BlockHeader::empty(of(6, 7), of(6, 6)));
    assert_eq!(log.lanes.backlog(lane, Slot(9)).missing, Some(of(6, 6)));
    assert_eq!(log.lanes.backlog(lane, Slot(1)), Backlog { whole: vec![of(6, 1)], missing: None });
}
