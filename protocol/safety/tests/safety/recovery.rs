use sheaf_safety::{Idle, Recovery, SafetyData};
use sheaf_types::Epoch;

use crate::harness::{Harness, extending, first_input};

fn recovery(epoch: u64, time_ms: u64) -> Recovery {
    Recovery { epoch: Epoch(epoch), time_ms }
}

/// Epoch `n` opens at `n` seconds.
fn first_epoch_signed_in(recovery: Recovery) -> u64 {
    let mut h = Harness::uninitialized();
    h.start_from(SafetyData::recovered(None, None, recovery), None);
    let mut epoch = 0;
    while h.catch_up().validator.is_none() {
        h.restart();
        for request in
            [h.proposal(99, "a"), h.message(first_input(99, "abcd")), extending(h.checkpoint(99, 99), epoch)]
        {
            assert_eq!(h.ask(request), Err(Idle::Recovering(recovery).into()));
        }
        epoch += 1;
        h.end_epoch(epoch, |_| {});
    }
    assert!(h.propose(99, "a").is_ok());
    epoch
}

#[test]
fn a_recovered_guardian_waits_for_an_epoch_that_is_later_by_number_and_by_time() {
    assert_eq!(first_epoch_signed_in(recovery(2, 0)), 3);
    assert_eq!(first_epoch_signed_in(recovery(0, 2000)), 3);
    assert_eq!(first_epoch_signed_in(recovery(1, 1999)), 2);
}

#[test]
fn what_remains_of_the_record_can_only_lengthen_the_wait() {
    let mut h = Harness::new();
    let founding = h.network.committee.opening().clone();
    h.end_epoch(1, |_| {});
    h.catch_up();
    let once = SafetyData::recovered(Some(h.saved()), Some(&founding), recovery(0, 50));
    assert_eq!(once.recovery(), Some(recovery(1, 50)));
    let twice = SafetyData::recovered(Some(once), None, recovery(7, 10));
    assert_eq!(SafetyData::recovered(Some(twice), None, recovery(0, 0)).recovery(), Some(recovery(7, 50)));
}
