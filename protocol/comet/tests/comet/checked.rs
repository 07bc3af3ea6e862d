use bytes::Bytes;
use sheaf_comet::{CheckedSet, Limits, Oversized};
use sheaf_types::TxId;

use crate::harness::spending;

const LIMITS: Limits = Limits { bytes: 10_000, gas: Some(40) };

fn id(word: &str) -> TxId {
    TxId::of(word.as_bytes())
}

fn holding(words: &'static str, gas: u64) -> CheckedSet {
    let mut set = CheckedSet::new(LIMITS, false);
    words.split(' ').for_each(|word| set.insert(id(word), word.into(), gas));
    set
}

fn stale(set: &mut CheckedSet, max_bytes: usize) -> String {
    set.take_stale(max_bytes, 0).iter().map(|(_, bytes)| str::from_utf8(bytes).unwrap()).collect()
}

#[test]
fn after_a_commit_each_is_checked_again_with_those_on_their_way_first() {
    let mut set = holding("a b c d e", 1);
    assert!(!set.has_stale());
    set.remove(&id("a"));
    assert!(set.try_release(&id("d")));
    set.on_commit();
    assert_eq!(stale(&mut set, 2), "db");
    set.mark_refused(&id("b"));
    // Another Commit comes before the rest have had their turn.
    set.on_commit();
    assert_eq!(stale(&mut set, 100), "dce");
    set.insert(id("f"), "f".into(), 1);
    assert!(!set.has_stale() && !set.accepts(&id("b")));
}

#[test]
fn a_lane_has_a_blocks_gas_on_its_way_if_a_backlog_meters_it_and_otherwise_its_share() {
    for (has_backlog, is_sdk, expected) in [(true, true, 8), (true, false, 2), (false, true, 2)] {
        let mut set = CheckedSet::new(LIMITS, has_backlog);
        set.set_limits(LIMITS, 4);
        let make = |number: usize| {
            if is_sdk { spending(5, &number.to_string()) } else { Bytes::from(format!("n{number}")) }
        };
        let ids: Vec<_> = (0..10).map(make).map(|bytes| (TxId::of(&bytes), bytes)).collect();
        ids.iter().for_each(|(id, bytes)| set.insert(*id, bytes.clone(), 5));
        assert!(!set.try_release_all());
        assert_eq!(ids.iter().filter(|(id, _)| set.is_released(id)).count(), expected);
        // One that is refused on its way still takes its room, until it has run.
        set.mark_refused(&ids[0].0);
        assert!(!set.try_release(&ids[expected].0));
        set.remove(&ids[0].0);
        assert!(set.try_release(&ids[expected].0));
    }
}

#[test]
fn an_idle_lane_takes_more_than_its_share_and_nothing_takes_more_than_a_block() {
    let mut set = holding("a b", 40);
    set.set_limits(LIMITS, 4);
    assert_eq!([set.try_release(&id("a")), set.try_release(&id("b"))], [true, false]);
    assert_eq!(set.screen(b"c", 41), Err(Oversized::Gas { wanted: 41, most: 40 }));
    assert_eq!(set.screen(&[0; 9998], 1), Err(Oversized::Bytes { size: 10_001, most: 10_000 }));
}

#[test]
fn one_that_no_mempool_has_at_two_looks_in_a_row_is_forgotten() {
    let mut set = holding("a b c", 1);
    set.sweep(|known| *known == id("a"));
    set.sweep(|known| *known == id("b"));
    assert_eq!((set.ids(), set.size()), (vec![id("a"), id("b")], (2, 2)));
}
