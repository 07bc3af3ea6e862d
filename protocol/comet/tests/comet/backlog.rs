use bytes::Bytes;
use sheaf_comet::{Limits, Params, sdk_gas_limit};

use crate::harness::{Rig, label, spending};

fn with_gas(max_gas: i64) -> Rig {
    Rig::new(Params { max_gas, ..Params::default() })
}

fn lane(number: usize, gas: u8, labels: &str) -> Vec<(usize, Bytes)> {
    labels.split(' ').map(|label| (number, spending(gas, label))).collect()
}

#[test]
fn what_fits_runs_in_the_logs_order_and_overflow_waits_with_the_lanes_taking_turns() {
    let mut rig = with_gas(40);
    assert_eq!(rig.labels([lane(1, 10, "a b"), lane(0, 10, "c"), lane(1, 10, "d")].concat()), "a b c d");
    assert_eq!(rig.labels([lane(0, 10, "e f g h"), lane(1, 10, "E F G")].concat()), "e f E F");
    assert_eq!(rig.labels(Vec::new()), "g h G");
}

#[test]
fn a_lane_gets_room_by_its_stake() {
    let mut rig = with_gas(40);
    rig.stakes = [10, 30, 10, 10];
    assert_eq!(rig.labels([lane(0, 10, "a b c d"), lane(1, 10, "A B C D")].concat()), "a A B C");
}

#[test]
fn a_flood_holds_up_no_other_lane_and_its_excess_gets_only_what_is_left() {
    let mut rig = with_gas(20);
    assert_eq!(rig.labels(lane(0, 20, "1 2 3 4 x y")), "1");
    assert_eq!(rig.labels(lane(1, 10, "a")), "a");
    assert_eq!([(); 2].map(|()| rig.labels(Vec::new())), ["2", "3"]);
    assert_eq!(rig.labels(Vec::new()), "4 x y");
    // One that no height could hold is the application's to refuse, after all the others.
    assert_eq!(rig.labels([lane(0, 21, "big"), lane(1, 10, "b c")].concat()), "b c big");
}

#[test]
fn small_transactions_cannot_keep_a_large_one_out() {
    let mut rig = with_gas(30);
    let mut heights = vec![rig.labels([lane(0, 10, "a"), lane(1, 30, "large")].concat())];
    heights.extend((0..2).map(|round| rig.labels(lane(0, 10, &format!("b{round}")))));
    assert_eq!(heights, ["a", "large", "b0 b1"]);
}

#[test]
fn a_new_limit_holds_from_the_next_height_and_what_no_block_can_hold_is_dropped() {
    let mut rig = with_gas(10);
    let overhead = Params::default().max_bytes - Params::default().limits(4).bytes as i64;
    rig.params = Some(Params { max_gas: -1, max_bytes: overhead + 25, ..Params::default() }.to_proto());
    assert_eq!(rig.labels(lane(0, 10, "a b waits-and-is-then-too-long c d")), "a");
    assert_eq!(rig.labels(lane(1, 1, "too-long-when-it-arrives")), "b c");
    assert_eq!(
        rig.dropped.iter().map(label).collect::<Vec<_>>(),
        ["too-long-when-it-arrives", "waits-and-is-then-too-long"]
    );
}

#[test]
fn a_lane_cannot_grow_the_backlog_without_bound() {
    let mut rig = Rig::new(Params { max_bytes: 2 << 20, ..Params::default() });
    let large = |number: u8| Bytes::from(vec![number; 1 << 20]);
    rig.height((0..20).map(|number| (0, large(number))).chain([(1, large(20))]).collect());
    assert_eq!((rig.chain.waiting().count(), rig.dropped.len()), (7, 13));
    assert!(rig.dropped.iter().all(|dropped| dropped.bytes[0] < 20));
}

#[test]
fn honest_lanes_lose_nothing_keep_their_order_and_never_overfill_a_height() {
    for seed in 0..50 {
        let (mut random, mut rig) = (fastrand::Rng::with_seed(seed), with_gas(100));
        let overhead = Params::default().max_bytes - Params::default().limits(4).bytes as i64;
        rig.params = Some(Params { max_gas: 100, max_bytes: overhead + 120, ..Params::default() }.to_proto());
        rig.stakes = [(); 4].map(|()| random.u64(1..50));
        rig.height(Vec::new());
        let (mut sent, mut ran, mut outstanding) = ([0; 4], [0; 4], [0; 4]);
        for round in 0..200 {
            let mut entries = Vec::new();
            for _ in 0..if round < 100 { random.usize(..12) } else { 0 } {
                let (lane, gas) = (random.usize(..4), random.u8(..=100));
                if outstanding[lane] + u64::from(gas) <= 100 {
                    entries.push((lane, spending(gas, &format!("{lane}:{}", sent[lane]))));
                    (sent[lane], outstanding[lane]) = (sent[lane] + 1, outstanding[lane] + u64::from(gas));
                }
            }
            let transactions = rig.height(entries).1;
            assert!(transactions.iter().map(|each| sdk_gas_limit(&each.bytes).unwrap()).sum::<u64>() <= 100);
            assert!(transactions.iter().map(|each| Limits::size_of(&each.bytes)).sum::<u64>() <= 120);
            for transaction in transactions {
                let lane = usize::from(transaction.bytes[2] - b'0');
                assert_eq!(label(&transaction), format!("{lane}:{}", ran[lane]), "seed {seed}");
                ran[lane] += 1;
                outstanding[lane] -= sdk_gas_limit(&transaction.bytes).unwrap();
            }
        }
        assert_eq!(ran, sent, "seed {seed}");
    }
}

#[test]
fn tiny_transactions_fill_no_height_past_a_count_and_crowd_nobody_out() {
    let mut rig = Rig::new(Params::default());
    let tiny = (0..100_010u32).map(|number| (0, Bytes::copy_from_slice(&number.to_be_bytes())));
    let transactions = rig.height(tiny.chain(lane(1, 1, "a")).collect()).1;
    assert_eq!((transactions.len(), label(transactions.last().unwrap())), (100_000, "a".into()));
}
