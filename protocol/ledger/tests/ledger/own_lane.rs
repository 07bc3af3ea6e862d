use std::collections::BTreeSet;
use std::time::Duration;

use sheaf_fixtures::{Network, id};
use sheaf_ledger::{Lanes, OwnLane, Proposal, Verdict};
use sheaf_types::{BlockHeader, BlockRef, Committee, Digest, Parameters, Slot, Time, ValidatorIndex};

use crate::harness::{MIB, block, deferring_committee, deliver, header, small_committee};

const TIP: BlockRef = BlockRef { slot: Slot::GENESIS, lane: ValidatorIndex(0), id: Digest([0; 32]) };
const NOW: Time = Time(Duration::ZERO);

fn restored(stored: &[BlockHeader]) -> OwnLane {
    OwnLane::new(&small_committee(), TIP, Slot::GENESIS, stored)
}

/// Builds the block `a` for `slot` as the lane directs, with up to `bytes` of transactions.
fn propose(lane: &mut OwnLane, slot: u64, bytes: u64) -> BlockHeader {
    let Proposal { parent, max_bytes, .. } = lane.propose(Slot(slot), NOW).expect("the lane has room");
    let header = header(block(slot, 'a'), parent, bytes.min(max_bytes));
    lane.proposed(header.clone(), NOW);
    header
}

/// Decides and delivers the next slot, after which `tip` is the lane's. Returns the blocks that are lost.
fn close(lane: &mut OwnLane, tip: BlockRef) -> Vec<BlockRef> {
    let slot = lane.settled() + 1;
    assert!(lane.settle((tip.slot == slot).then_some(tip.id)));
    lane.on_delivered(slot, tip, slot)
}

/// Eight chained blocks, of which slots have omitted the first seven.
fn at_the_depth_cap() -> OwnLane {
    let mut lane = restored(&[]);
    for slot in 1..=8 {
        assert_eq!(propose(&mut lane, slot, 1).parent.slot, Slot(slot - 1));
        if slot < 8 {
            assert_eq!(close(&mut lane, TIP), []);
        }
    }
    lane
}

#[test]
fn an_omitted_block_is_not_requeued_as_it_commits_with_its_child() {
    let mut lane = restored(&[]);
    propose(&mut lane, 1, 1);
    assert_eq!(close(&mut lane, TIP), []);
    assert_eq!(propose(&mut lane, 2, 1).parent, block(1, 'a'));
    assert_eq!(close(&mut lane, block(2, 'a')), []);
    assert_eq!((lane.pending().count(), lane.propose(Slot(3), NOW).unwrap().parent), (0, block(2, 'a')));
}

#[test]
fn at_the_byte_cap_blocks_are_empty() {
    let mut lane = restored(&[]);
    assert_eq!([1, 2, 3].map(|slot| propose(&mut lane, slot, u64::MAX).payload_bytes), [2 * MIB, MIB, 0]);
}

#[test]
fn a_committed_block_counts_against_the_cap_while_voters_still_count_it() {
    let mut lane = restored(&[]);
    propose(&mut lane, 1, 2 * MIB);
    close(&mut lane, block(1, 'a'));
    assert_eq!([2, 3].map(|slot| lane.propose(Slot(slot), NOW).unwrap().max_bytes), [MIB, 2 * MIB]);
}

#[test]
fn at_the_depth_cap_it_starts_again_and_requeues_the_old_chain_once_no_slot_can_commit_it() {
    let mut lane = at_the_depth_cap();
    assert_eq!(propose(&mut lane, 9, 1).parent, TIP);
    assert_eq!(close(&mut lane, TIP), Vec::from_iter((1..=8).map(|slot| block(slot, 'a'))));
    assert_eq!(close(&mut lane, block(9, 'a')), []);
}

#[test]
fn if_the_old_chain_commits_after_all_the_new_start_is_void_and_is_requeued_once() {
    let mut lane = at_the_depth_cap();
    propose(&mut lane, 9, 1);
    assert_eq!(close(&mut lane, block(8, 'a')), [block(9, 'a')]);
    assert!(lane.settle(Some(id('a'))), "a slot may decide a void block");
    assert_eq!(lane.on_delivered(Slot(9), block(8, 'a'), Slot(9)), []);
    assert_eq!(lane.propose(Slot(10), NOW).unwrap().parent, block(8, 'a'));
}

#[test]
fn after_a_restart_it_extends_its_stored_blocks_but_never_requeues_them() {
    let (first, rival) = (header(block(1, 'a'), TIP, 1), header(block(2, 'a'), TIP, 1));
    let mut lane = restored(&[first, rival]);
    assert_eq!(propose(&mut lane, 3, 1).parent, block(2, 'a'));
    assert_eq!(close(&mut lane, block(1, 'a')), [block(3, 'a')]);
}

#[test]
fn omitted_transactions_are_not_carried_on_once_their_originals_may_have_left_the_window() {
    let stale = Time(small_committee().parameters().shelf_life());
    for (bytes, parent) in [(1, TIP), (0, block(1, 'a'))] {
        let mut lane = restored(&[]);
        propose(&mut lane, 1, bytes);
        assert_eq!(
            lane.propose(Slot(2), stale).unwrap().parent,
            block(1, 'a'),
            "its own slot may yet commit it"
        );
        close(&mut lane, TIP);
        assert_eq!(lane.propose(Slot(2), NOW).unwrap().parent, block(1, 'a'));
        assert_eq!(lane.propose(Slot(2), stale).unwrap().parent, parent);
    }
    let mut restarted = restored(&[header(block(1, 'a'), TIP, 1)]);
    close(&mut restarted, TIP);
    assert_eq!(restarted.propose(Slot(2), NOW).unwrap().parent, TIP, "the age of a stored block is unknown");
}

#[test]
fn a_block_from_before_the_node_caught_up_is_not_carried_on_however_young() {
    let lag = small_committee().parameters().tolerated_lag();
    for (skipped, parent) in [(lag, block(1, 'a')), (lag + 1, TIP)] {
        let mut lane = restored(&[]);
        propose(&mut lane, 1, 1);
        (0..=skipped).for_each(|_| drop(close(&mut lane, TIP)));
        assert_eq!(lane.propose(Slot(2 + skipped), NOW).unwrap().parent, parent);
    }
}

#[test]
fn a_decided_block_that_it_does_not_know_waits_for_delivery() {
    let mut lane = restored(&[]);
    propose(&mut lane, 1, 1);
    propose(&mut lane, 3, 1);
    close(&mut lane, TIP);
    assert_eq!((lane.settle(Some(id('x'))), lane.settled()), (false, Slot(1)));
    assert_eq!(lane.on_delivered(Slot(2), block(2, 'x'), Slot(2)), [block(3, 'a')]);
    assert_eq!((lane.propose(Slot(4), NOW).unwrap().parent, lane.settled()), (block(2, 'x'), Slot(2)));
}

#[test]
fn whatever_slots_omit_each_block_is_delivered_or_requeued_and_never_both() {
    let (committee, mut requeued_in_all) = (small_committee(), 0);
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut voter = Lanes::new(&committee, &[]);
        let mut lane = OwnLane::new(&committee, voter.tips()[0], Slot::GENESIS, &[]);
        let (mut proposed, mut ended, odds) = (0, BTreeSet::new(), rng.u8(1..12));
        for slot in 1..=100 {
            while proposed < slot + rng.u64(0..2) {
                proposed += 1;
                voter.insert(propose(&mut lane, proposed, rng.u64(0..MIB)));
            }
            let is_ready = voter.judge(block(slot, 'a')) == Some(Verdict::Ready);
            let is_included = is_ready && (slot > 80 || rng.u8(..odds) == 0);
            assert!(is_ready || slot < 95, "seed {seed}: the lane has not recovered");
            let delivered =
                if is_included { deliver(&mut voter, block(slot, 'a')).unwrap() } else { Vec::new() };
            voter.close_slot(Slot(slot));
            assert!(lane.settle(is_included.then(|| id('a'))));
            let lost = lane.on_delivered(Slot(slot), voter.tips()[0], Slot(slot));
            requeued_in_all += lost.len();
            assert!(delivered.iter().chain(&lost).all(|block| ended.insert(block.slot)), "seed {seed}");
        }
        assert!((1..=100).all(|slot| ended.contains(&Slot(slot))), "seed {seed}");
    }
    assert!(requeued_in_all > 0);
}

#[test]
fn a_lane_that_is_starved_of_deliveries_goes_on_by_its_decisions() {
    let mut lane = restored(&[]);
    for slot in 1..=40 {
        let header = propose(&mut lane, slot, MIB);
        assert_eq!((header.parent.slot, header.payload_bytes), (Slot(slot - 1), MIB));
        assert!(lane.settle(Some(id('a'))));
    }
}

/// Eight chained blocks of a deferred lane, none of which is delivered yet.
fn deferred_at_the_cap() -> OwnLane {
    let mut lane = OwnLane::new(&deferring_committee(4), TIP, Slot::GENESIS, &[]);
    for slot in 1..=8 {
        propose(&mut lane, slot, 1);
        assert!(lane.settle(None));
        assert_eq!(lane.on_delivered(Slot(slot), TIP, Slot::GENESIS), []);
    }
    lane
}

#[test]
fn a_deferred_lane_at_its_cap_skips_slots_until_attestations_make_room_and_loses_nothing() {
    let mut lane = deferred_at_the_cap();
    for slot in 9..=20 {
        assert_eq!(lane.propose(Slot(slot), NOW), None);
        assert!(lane.settle(None));
        let tip = if slot < 19 { TIP } else { block(3, 'a') };
        assert_eq!(lane.on_delivered(Slot(slot), tip, Slot::GENESIS), []);
    }
    assert_eq!(lane.propose(Slot(21), NOW).unwrap().parent, block(8, 'a'));
}

#[test]
fn a_chain_that_was_given_up_is_requeued_only_once_a_delivered_tip_excludes_it() {
    let mut lane = deferred_at_the_cap();
    let later = Time(8 * small_committee().parameters().delta);
    assert_eq!(lane.propose(Slot(9), later).unwrap().parent, TIP);
    lane.proposed(header(block(9, 'a'), TIP, 1), later);
    assert!(lane.settle(None));
    assert_eq!(lane.on_delivered(Slot(9), TIP, Slot::GENESIS), []);
    assert!(lane.settle(None));
    assert_eq!(lane.on_delivered(Slot(10), block(8, 'a'), Slot::GENESIS), [block(9, 'a')]);
}

/// Each faulty validator in turn has a pipeline of slots omit the lane. Returns how many slots omit it in all.
fn omitted_by_four_faulty(committee: &Committee) -> usize {
    let (mut voter, depth) = (Lanes::new(committee, &[]), committee.parameters().pipeline_depth);
    let mut lane = OwnLane::new(committee, voter.tips()[0], Slot::GENESIS, &[]);
    (1..depth).for_each(|slot| voter.insert(propose(&mut lane, slot, 0)));
    let is_omitted = |slot: &u64| {
        voter.insert(propose(&mut lane, slot + depth - 1, 0));
        let is_included = *slot > 4 * depth - 2 && voter.judge(block(*slot, 'a')) == Some(Verdict::Ready);
        let delivered = if is_included {
            deliver(&mut voter, block(*slot, 'a')).expect("it is ready")
        } else {
            Vec::new()
        };
        voter.close_slot(Slot(*slot));
        assert!(lane.settle(is_included.then(|| id('a'))));
        lane.on_delivered(Slot(*slot), voter.tips()[0], Slot(*slot));
        delivered.is_empty()
    };
    (1..=10 * depth).filter(is_omitted).count()
}

#[test]
fn a_lane_is_omitted_from_no_more_slots_than_faulty_validators_have_cut() {
    let omitted = |parameters| omitted_by_four_faulty(&Network::new(&[1; 13], parameters).committee);
    assert!(
        omitted(Parameters::default()) > 64,
        "the fixed cap restarts it just before its old chain commits"
    );
    assert_eq!(omitted(Parameters::for_new_network()), 62);
}
