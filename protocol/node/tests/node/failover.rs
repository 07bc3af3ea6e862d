use std::time::Duration;

use sheaf_node_core::{Failover, Rivalry, Seat};
use sheaf_types::Slot;

use crate::rig::at;

const SILENCE_MS: u64 = 1000;

struct Clocked {
    failover: Failover,
    now_ms: u64,
}

impl Clocked {
    fn new(is_automatic: bool) -> Self {
        Self { failover: Failover::new(is_automatic, Duration::ZERO), now_ms: 0 }
    }

    /// Returns after how many milliseconds the seat changes, if it does within a minute.
    fn watch(&mut self, reaches_guardian: bool, seen: impl Fn(u64) -> Rivalry) -> Option<u64> {
        (0..60_000).step_by(100).find(|_| {
            self.now_ms += 100;
            let (seen, silence) = (seen(self.now_ms), Duration::from_millis(SILENCE_MS));
            self.failover.step(seen, silence, at(self.now_ms).time, || reaches_guardian)
        })
    }
}

fn calm(_: u64) -> Rivalry {
    Rivalry { is_listed: true, reaches_quorum: true, is_signing: true, ..Rivalry::default() }
}

fn refused(now_ms: u64) -> Rivalry {
    Rivalry { is_refused_by_any: true, is_refused_by_witness: true, ..calm(now_ms) }
}

#[test]
fn a_standby_takes_over_only_from_a_silent_validator_and_only_if_it_could_do_better() {
    let mut standby = Clocked::new(true);
    assert_eq!(standby.watch(true, |now| Rivalry { newest_block: Some(Slot(now / 900)), ..calm(now) }), None);
    assert_eq!(standby.watch(true, |now| Rivalry { is_syncing: true, ..calm(now) }), None);
    assert_eq!(standby.watch(false, calm), None);
    assert_eq!(standby.watch(true, |now| Rivalry { is_listed: false, ..calm(now) }), None);
    assert_eq!((standby.watch(true, calm), standby.failover.seat()), (Some(SILENCE_MS), Seat::Active));
    assert_eq!(standby.watch(true, calm), None);
}

#[test]
fn a_twin_by_mistake_yields_for_good_and_no_faulty_minority_can_make_a_node_yield() {
    let mut twin = Clocked::new(false);
    let slandered = |now| Rivalry { is_refused_by_witness: false, reaches_quorum: false, ..refused(now) };
    assert_eq!(twin.watch(true, slandered), None);
    assert_eq!((twin.watch(true, refused), twin.failover.seat()), (Some(2000), Seat::Yielded));
    assert_eq!(twin.watch(true, calm), None);
}

#[test]
fn each_takeover_that_fails_doubles_the_wait_before_the_next() {
    let mut standby = Clocked::new(true);
    let waits = [(); 5].map(|()| {
        let wait = standby.watch(true, calm);
        assert_eq!(standby.watch(true, refused), Some(2000));
        wait.map(|wait| wait / SILENCE_MS)
    });
    assert_eq!(waits, [1, 2, 4, 8, 8].map(Some));
}

#[test]
fn a_node_that_has_lost_the_guardian_or_half_of_the_peers_makes_way() {
    let unsigned = |now| Rivalry { is_signing: false, ..calm(now) };
    let split = |now| Rivalry { is_refused_by_any: true, reaches_quorum: false, ..calm(now) };
    let mut node = Clocked::new(true);
    node.watch(true, calm).unwrap();
    assert_eq!(node.watch(true, unsigned), None, "its twin would fare no better with that guardian");
    assert!(node.watch(false, unsigned).is_some());
    node.watch(true, calm).unwrap();
    assert_eq!((node.watch(true, split), node.failover.seat()), (Some(2000), Seat::Yielded));
}

#[test]
fn a_standby_that_cannot_reach_the_guardian_knows_it_for_as_long_as_nobody_signs() {
    let mut standby = Clocked::new(true);
    assert_eq!((standby.watch(false, calm), standby.failover.lacks_guardian()), (None, true));
    standby.watch(false, |now| Rivalry { newest_block: Some(Slot(now / 900)), ..calm(now) });
    assert!(!standby.failover.lacks_guardian());
    standby.watch(false, calm);
    assert_eq!((standby.watch(true, calm).is_some(), standby.failover.lacks_guardian()), (true, false));
}

#[test]
fn a_node_that_is_stopping_keeps_its_seat() {
    assert_eq!(Clocked::new(true).watch(true, |now| Rivalry { is_stopping: true, ..calm(now) }), None);
    assert_eq!(Clocked::new(false).watch(true, |now| Rivalry { is_stopping: true, ..refused(now) }), None);
}
