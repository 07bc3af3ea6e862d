use std::time::Duration;

use sheaf_ledger::{Carry, Ledger, SlotRecord};
use sheaf_types::{Change, Epoch, Parameters, Slot, TxId};

use crate::disk::Disk;
use crate::node::{Node, brief};
use crate::orders::{add, rekeyed, remove, set_stake};

fn random_block(node: &Node, rng: &mut fastrand::Rng) -> Vec<Vec<u8>> {
    let (dedup_window, dedup_max_ids) = (Duration::from_millis(rng.u64(50..400)), rng.u64(1..8));
    // With so short a Δ, the steady window takes many steps of ledger time for leaps.
    let (delta, features) = (Duration::from_millis(rng.u64(1..9)), Parameters::for_new_network().features);
    let features = features.into_iter().filter(|_| rng.bool()).collect();
    let parameters =
        Parameters { pipeline_depth: rng.u64(1..4), dedup_window, dedup_max_ids, delta, features, ..brief() };
    let system = match rng.u8(..50) {
        0 => Some(node.motion([add(3, rng.u64(..2))])),
        1 => Some(node.motion([remove(3)])),
        2 => Some(node.motion([set_stake(rng.u16(..3), rng.u64(..4))])),
        3 => Some(node.motion([Change::SetParameters(parameters)])),
        4 | 5 => Some(node.motion([Change::EndEpoch])),
        6 => Some(node.rotation(rekeyed(2, 4), 2)),
        _ => None,
    };
    (0..rng.u8(..3))
        .map(|_| vec![rng.u8(b'a'..=b'h')])
        .chain(system.map(|system| system.to_bytes()))
        .collect()
}

#[test]
fn a_ledger_that_resumes_after_every_slot_equals_one_that_never_stops() {
    let (mut copies, mut amendments) = (0, 0);
    for seed in 0..40 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut steady, mut resumed) = (Node::new(&[2, 1, 1]), Node::new(&[2, 1, 1]));
        resumed.restart();
        for slot in 0..120 {
            for _ in 0..rng.u8(..3) {
                let (lane, time_ms) = (
                    rng.u16(..steady.committee.size() as u16),
                    1000 + 30 * slot + 200 * (slot / 25) + rng.u64(..80),
                );
                let block = random_block(&steady, &mut rng);
                let [ours, theirs] =
                    [&mut steady, &mut resumed].map(|node| node.append_bytes(lane, time_ms, &block));
                copies += ours.copies.len();
                assert_eq!((ours.segment, ours.copies), (theirs.segment, theirs.copies), "seed {seed}");
                assert_eq!(ours.verdicts, theirs.verdicts, "seed {seed}");
            }
            let value: String =
                (0..rng.usize(..=steady.committee.size())).map(|_| ['a', '-'][rng.usize(..2)]).collect();
            assert_eq!(steady.close_with(&value), resumed.close_with(&value), "seed {seed}");
            amendments += usize::from(steady.last_record().draft.is_some());
            resumed.restart();
            assert_eq!(steady.checkpoint(), resumed.checkpoint(), "seed {seed}");
            if steady.ledger.has_ended() {
                steady.enter();
                resumed.enter();
                resumed.restart();
            }
        }
        assert!(steady.committee.epoch() >= Epoch(2), "seed {seed}");
    }
    assert!(copies > 100 && amendments > 100);
}

/// In epoch 1, which has slots 4 to 6 so far, and was amended in slot 4. The log is `abcdef`, and the window
/// holds `cd` from slot 3, `e` from slot 5 and `f` from slot 6.
fn in_the_second_epoch() -> Node {
    let mut node = Node::new(&[1]);
    node.pass([Change::EndEpoch]);
    [(10, "a"), (20, "b"), (30, "cd")]
        .into_iter()
        .for_each(|(time_ms, letters)| drop(node.slot(time_ms, letters)));
    node.enter();
    node.pass([add(1, 0)]);
    [(40, ""), (50, "e"), (60, "f")]
        .into_iter()
        .for_each(|(time_ms, letters)| drop(node.slot(time_ms, letters)));
    node
}

fn record(disk: &mut Disk, slot: u64) -> &mut SlotRecord {
    disk.records.get_mut(&Slot(slot)).expect("the slot is stored")
}

fn carry(disk: &mut Disk) -> &mut Carry {
    disk.carries.get_mut(&Epoch(1)).expect("the carry is stored")
}

#[test]
fn it_does_not_resume_from_a_record_that_is_missing_or_impossible() {
    type Damage = fn(&mut Disk);
    let damages: &[(&str, Damage)] = &[
        ("no carry", |disk| disk.carries.clear()),
        ("the carry's window start", |disk| carry(disk).window_start += 1),
        ("the carry's window", |disk| carry(disk).window_slots[2].time_ms += 1),
        ("the carry's lane times", |disk| carry(disk).lane_times_ms[0] += 1),
        ("the carry's reputation", |disk| carry(disk).reputation = Default::default()),
        ("no amending slot", |disk| drop(disk.records.remove(&Slot(4)))),
        ("no amendment", |disk| record(disk, 4).draft = None),
        ("no slot in the window", |disk| drop(disk.records.remove(&Slot(5)))),
        ("a slot from the future", |disk| record(disk, 5).time_ms = 61),
        ("a time before the window's", |disk| record(disk, 6).time_ms = 49),
        ("no lane times", |disk| record(disk, 6).lane_times_ms.clear()),
        ("no tallies", |disk| record(disk, 6).progress.tallies.clear()),
        ("an epoch that has yet to begin", |disk| record(disk, 6).progress.began_ms = 61),
        ("a shorter log", |disk| record(disk, 6).log_size = 5),
        ("a window past the log", |disk| record(disk, 6).window_start = 7),
        ("another root", |disk| record(disk, 6).accumulator_root.0[0] ^= 1),
        ("no id in the window", |disk| disk.ids.retain(|index, _| *index != 5)),
        ("no id before the window", |disk| disk.ids.retain(|index, _| *index != 0)),
        ("an id twice", |disk| disk.ids.extend([(5, TxId::of(b"e"))])),
        ("another id", |disk| disk.ids.extend([(1, TxId::of(b"x"))])),
    ];
    let node = in_the_second_epoch();
    assert!(node.resume_from(&node.disk).is_ok());
    for (name, damage) in damages {
        let mut disk = node.disk.clone();
        damage(&mut disk);
        assert!(node.resume_from(&disk).is_err(), "{name}");
    }
    assert!(Ledger::resume(node.committee.clone(), None, &node.disk).is_err(), "no handover");
}

#[test]
fn the_opening_checkpoint_its_carry_and_the_logs_end_are_all_that_an_epoch_needs_of_the_past() {
    let (mut archive, mut pruned) = (in_the_second_epoch(), in_the_second_epoch());
    pruned.disk.records.retain(|slot, _| *slot > Slot(3));
    pruned.disk.prune_ids(2);
    pruned.restart();
    for node in [&mut archive, &mut pruned] {
        assert_eq!(node.slot(70, "ac"), "a");
        node.finish_epoch();
    }
    assert_eq!(archive.committee.opening(), pruned.committee.opening());
}
