use std::collections::BTreeSet;
use std::time::Duration;

use sheaf_fixtures::id;
use sheaf_ledger::{Lanes, OwnLane, Proposal, Verdict};
use sheaf_types::{BlockHeader, BlockRef, Digest, Slot, Time, ValidatorIndex};

use crate::harness::{MIB, block, header, small_committee};

const TIP: BlockRef = BlockRef { slot: Slot::GENESIS, lane: ValidatorIndex(0), id: Digest([0; 32]) };
const NOW: Time = Time(Duration::ZERO);

fn restored(stored: &[BlockHeader]) -> OwnLane {
    OwnLane::new(small_committee().parameters().clone(), TIP, Slot::GENESIS, stored)
}

/// Builds the block `a` for `slot` as the lane directs, with up to `bytes` of transactions.
fn propose(lane: &mut OwnLane, slot: u64, bytes: u64) -> BlockHeader {
    let Proposal { parent, max_bytes, .. } = lane.propose(Slot(slot), NOW);
    let header = header(block(slot, 'a'), parent, bytes.min(max_bytes));
    lane.proposed(header, NOW);
    header
}

/// Eight chained blocks, of which slots have omitted the first seven.
fn at_the_depth_cap() -> OwnLane {
    let mut lane = restored(&[]);
    for slot in 1..=8 {
        assert_eq!(propose(&mut lane, slot, 1).parent.slot, Slot(slot - 1));
        if slot < 8 {
            assert_eq!(lane.settle(None), Some(vec![]));
        }
    }
    lane
}

#[test]
fn an_omitted_block_is_not_requeued_as_it_commits_with_its_child() {
    let mut lane = restored(&[]);
    propose(&mut lane, 1, 1);
    assert_eq!(lane.settle(None), Some(vec![]));
    assert_eq!(propose(&mut lane, 2, 1).parent, block(1, 'a'));
    assert_eq!(lane.settle(Some(id('a'))), Some(vec![]));
    assert_eq!((lane.pending().count(), lane.propose(Slot(3), NOW).parent), (0, block(2, 'a')));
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
    lane.settle(Some(id('a'))).unwrap();
    assert_eq!([2, 3].map(|slot| lane.propose(Slot(slot), NOW).max_bytes), [MIB, 2 * MIB]);
}

#[test]
fn at_the_depth_cap_it_starts_again_and_requeues_the_old_chain_once_no_slot_can_commit_it() {
    let mut lane = at_the_depth_cap();
    assert_eq!(propose(&mut lane, 9, 1).parent, TIP);
    assert_eq!(lane.settle(None), Some((1..=8).map(|slot| block(slot, 'a')).collect()));
    assert_eq!(lane.settle(Some(id('a'))), Some(vec![]));
}

#[test]
fn if_the_old_chain_commits_after_all_the_new_start_is_void_and_is_requeued_once() {
    let mut lane = at_the_depth_cap();
    propose(&mut lane, 9, 1);
    assert_eq!(lane.settle(Some(id('a'))), Some(vec![block(9, 'a')]));
    assert_eq!(lane.settle(Some(id('a'))), Some(vec![]), "a slot may decide a void block");
    assert_eq!(lane.propose(Slot(10), NOW).parent, block(8, 'a'));
}

#[test]
fn after_a_restart_it_extends_its_stored_blocks_but_never_requeues_them() {
    let (first, rival) = (header(block(1, 'a'), TIP, 1), header(block(2, 'a'), TIP, 1));
    let mut lane = restored(&[first, rival]);
    assert_eq!(propose(&mut lane, 3, 1).parent, block(2, 'a'));
    assert_eq!(lane.settle(Some(id('a'))), Some(vec![block(3, 'a')]));
}

#[test]
fn omitted_transactions_are_not_carried_on_once_their_originals_may_have_left_the_window() {
    let stale = Time(small_committee().parameters().shelf_life());
    for (bytes, parent) in [(1, TIP), (0, block(1, 'a'))] {
        let mut lane = restored(&[]);
        propose(&mut lane, 1, bytes);
        assert_eq!(lane.propose(Slot(2), stale).parent, block(1, 'a'), "its own slot may yet commit it");
        lane.settle(None).unwrap();
        assert_eq!(lane.propose(Slot(2), NOW).parent, block(1, 'a'));
        assert_eq!(lane.propose(Slot(2), stale).parent, parent);
    }
    let mut restarted = restored(&[header(block(1, 'a'), TIP, 1)]);
    restarted.settle(None).unwrap();
    assert_eq!(restarted.propose(Slot(2), NOW).parent, TIP, "the age of a stored block is unknown");
}

#[test]
fn a_block_from_before_the_node_caught_up_is_not_carried_on_however_young() {
    let lag = small_committee().parameters().tolerated_lag();
    for (skipped, parent) in [(lag, block(1, 'a')), (lag + 1, TIP)] {
        let mut lane = restored(&[]);
        propose(&mut lane, 1, 1);
        (0..=skipped).for_each(|_| drop(lane.settle(None)));
        assert_eq!(lane.propose(Slot(2 + skipped), NOW).parent, parent);
    }
}

#[test]
fn a_decided_block_that_it_does_not_know_waits_for_delivery() {
    let mut lane = restored(&[]);
    propose(&mut lane, 1, 1);
    propose(&mut lane, 3, 1);
    lane.settle(None).unwrap();
    assert_eq!((lane.settle(Some(id('x'))), lane.settled()), (None, Slot(1)));
    assert_eq!(lane.adopt(Slot(2), block(2, 'x')), [block(3, 'a')]);
    assert_eq!((lane.propose(Slot(4), NOW).parent, lane.settled()), (block(2, 'x'), Slot(2)));
}

#[test]
fn whatever_slots_omit_each_block_is_delivered_or_requeued_and_never_both() {
    let (committee, mut requeued_in_all) = (small_committee(), 0);
    for seed in 0..200 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut voter = Lanes::new(&committee, &[]);
        let mut lane = OwnLane::new(committee.parameters().clone(), voter.tips()[0], Slot::GENESIS, &[]);
        let (mut proposed, mut ended, odds) = (0, BTreeSet::new(), rng.u8(1..12));
        for slot in 1..=100 {
            while proposed < slot + rng.u64(0..2) {
                proposed += 1;
                voter.insert(propose(&mut lane, proposed, rng.u64(0..MIB)));
            }
            let is_ready = voter.judge(block(slot, 'a')) == Some(Verdict::Ready);
            let is_included = is_ready && (slot > 80 || rng.u8(..odds) == 0);
            assert!(is_ready || slot < 95, "seed {seed}: the lane has not recovered");
            let delivered = if is_included { voter.deliver(block(slot, 'a')).unwrap() } else { Vec::new() };
            voter.close_slot(Slot(slot));
            let lost = lane.settle(is_included.then(|| id('a')));
            let lost = lost.unwrap_or_else(|| lane.adopt(Slot(slot), voter.tips()[0]));
            requeued_in_all += lost.len();
            assert!(delivered.iter().chain(&lost).all(|block| ended.insert(block.slot)), "seed {seed}");
        }
        assert!((1..=100).all(|slot| ended.contains(&Slot(slot))), "seed {seed}");
    }
    assert!(requeued_in_all > 0);
}
