//! Seven validators, of which three are a witness set and two may be deferred.

use sheaf_fixtures::{Network, assert_encoding};
use sheaf_ledger::DeferralCause;
use sheaf_types::{Epoch, Feature, Parameters};

use crate::log_of_headers::Log;
use crate::node::{Node, brief};

const ALL: &str = "aaaaaaa";

/// Returns how many milliseconds pass until every lane is awaited.
fn serve(log: &mut Log) -> u64 {
    let slots = (1..).find(|_| {
        log.close(ALL);
        log.serving().is_empty()
    });
    slots.expect("the search has no end") * log.slot_ms
}

#[test]
fn a_lane_that_a_witness_set_finds_late_is_deferred_a_pipeline_later() {
    let mut log = Log::new(7);
    log.report(&[0, 1, 2], &[(6, 64)]);
    log.close(ALL);
    assert_eq!((log.deferred_in(2), log.deferred_in(3)), (vec![], vec![6]));
    assert_eq!(log.serving(), [(6, DeferralCause::Late)]);
    assert_encoding(log.deferral.state(), "c2d853032e11ee61");
}

#[test]
fn faulty_reporters_alone_defer_nobody_and_nor_does_an_absence_or_a_rare_delay() {
    let mut log = Log::new(7);
    for slot in 0..400 {
        log.report(&[0, 1], &[(4, 255)]);
        if slot % 100 == 0 {
            log.report(&[2, 3, 4], &[(5, 40)]);
        }
        log.close("aaaaaa-");
        assert_eq!(log.serving(), []);
    }
}

#[test]
fn one_reporter_is_enough_if_the_lane_was_skipped_and_none_is_needed_for_a_cut() {
    let mut log = Log::new(7);
    log.report(&[0], &[(6, 80)]);
    log.close("aaaaaa-");
    log.close("aaaaa");
    assert_eq!(log.serving(), [(5, DeferralCause::Split), (6, DeferralCause::Missing)]);
}

#[test]
fn at_most_a_third_of_the_stake_is_deferred_and_only_a_far_higher_score_evicts() {
    let mut log = Log::new(7);
    log.report(&[0, 1, 2], &[(4, 70), (5, 100), (6, 80)]);
    log.close(ALL);
    assert_eq!(log.deferred_in(3), [5, 6]);
    log.report(&[0, 1, 2], &[(4, 50)]);
    log.close(ALL);
    assert_eq!(log.deferred_in(4), [5, 6]);
    log.report(&[0, 1, 2], &[(4, 100)]);
    log.close(ALL);
    assert_eq!(log.deferred_in(5), [4, 5]);
}

#[test]
fn a_probation_grows_with_the_harm_doubles_with_each_relapse_and_is_forgotten_in_time() {
    let offend = |log: &mut Log, slots: u64, steps: u8| {
        for _ in 0..slots {
            log.report(&[0, 1, 2], &[(6, steps)]);
            log.close(ALL);
        }
        serve(log) / 1000
    };
    assert!((30..35).contains(&offend(&mut Log::new(7), 20, 80)), "twenty slots are one offence");
    let mut log = Log::new(7);
    assert_eq!([(); 3].map(|()| offend(&mut log, 1, 64)), [4, 8, 16]);
    (0..13_000).for_each(|_| drop(log.close(ALL)));
    assert_eq!(offend(&mut log, 1, 64), 4);
}

#[test]
fn a_lane_that_stays_late_stays_deferred() {
    let mut log = Log::new(7);
    for _ in 0..2_000 {
        log.report(&[0, 1, 2], &[(6, 64)]);
        log.close("aaaaaa-");
        assert_eq!(log.serving().len(), 1);
    }
}

fn after_a_cut_at_lane_3() -> Node {
    let features = vec![Feature::DeferredLanes.name().into()];
    let mut node = Node::of(Network::new(&[1; 4], Parameters { features, ..brief() }).committee);
    node.close_with("aaa");
    node
}

#[test]
fn a_probation_outlasts_the_epoch_and_a_restart_and_the_checkpoint_vouches_for_it() {
    let mut node = after_a_cut_at_lane_3();
    node.restart();
    node.finish_epoch();
    node.restart();
    let record = node.close();
    assert!(record.deferral.schedule.deferred_in(record.end.slot()).iter().map(|lane| lane.0).eq([3]));

    let mut forgetful = node.disk.clone();
    forgetful.carries.get_mut(&Epoch(1)).unwrap().probations.clear();
    assert!(node.resume_from(&forgetful).err().unwrap().contains("does not match its checkpoint"));
}

#[test]
fn a_deferred_lane_keeps_its_reputation_by_what_it_delivers() {
    let failures = |delivers: bool| {
        let mut node = after_a_cut_at_lane_3();
        for _ in 0..20 {
            if delivers {
                node.append(3, 0, "");
            }
            node.close_with("aaa-");
        }
        node.last_record().progress.tallies[3].slots_failed
    };
    assert_eq!((failures(true), failures(false)), (2, 21));
}

#[test]
fn an_epoch_in_which_a_lane_is_deferred_lasts_long_enough_for_attestations() {
    let mut node = after_a_cut_at_lane_3();
    for (time_ms, is_closing) in [(1, false), (1500, false), (2001, true)] {
        (0..4).for_each(|lane| drop(node.append(lane, time_ms, "")));
        assert_eq!(node.close().progress.last_slot.is_some(), is_closing);
    }
}
