use sheaf_node_core::{Machine, Now};

use crate::proposer::propose;
use crate::rig::{Rig, at, settings};

#[test]
fn timestamps_follow_the_wall_clock_but_never_stop_and_never_leap() {
    let start = at(0).wall_clock_ms;
    for (wall_clock_ms, expected) in [(start + 8100, 8100), (0, 4000), (start, 4000), (u64::MAX, 9000)] {
        let mut rig = Rig::among_four(0, settings());
        rig.machines.proposer.tick(at(0));
        rig.now = Now { wall_clock_ms, ..at(8000) };
        assert_eq!(propose(&mut rig, 1, None).header().timestamp_ms, start + expected);
    }
}

#[test]
fn epochs_go_on_after_a_restart_with_a_clock_that_is_far_behind_ledger_time() {
    let mut rig = Rig::solo(settings());
    rig.clock_error_ms = 86_400_000;
    rig.run_to_epoch(1);
    rig.clock_error_ms = 0;
    rig.restart(settings()).unwrap();
    (0..100).for_each(|_| rig.advance());
    assert!(rig.context().epoch().0 >= 4);
}
