use std::time::Duration;

use bytes::Bytes;
use sheaf_comet::{Accusation, Member, Params};
use sheaf_types::{Digest, Epoch, Evidence, ProposalSignature, SignedRoot, Slot, ValidatorIndex};

use crate::harness::{Rig, key};

/// The rig takes it to be sound if `slot` is even.
fn accusation(validator: u16, epoch: u64, slot: u64) -> Bytes {
    let versions = [SignedRoot { root: Digest([0; 32]), signature: ProposalSignature([0; 64]) }; 2];
    let evidence =
        Evidence::Block { validator: ValidatorIndex(validator), slot: Slot(slot), part: 0, versions };
    Accusation { epoch: Epoch(epoch), evidence, salt: 0 }.to_bytes()
}

fn running(params: Params) -> Rig {
    let mut rig = Rig::new(params);
    (0..5).for_each(|_| _ = rig.height(Vec::new()));
    rig
}

/// Returns each offender's number, and the height that it is dated to.
fn reported(rig: &mut Rig, entries: Vec<(usize, Bytes)>) -> Vec<(usize, u64)> {
    let (block, transactions) = rig.height(entries);
    assert_eq!(transactions, []);
    let number = |found| (0..4).find(|number| key(*number) == found).unwrap();
    block.misbehavior.iter().map(|offence| (number(offence.validator.key), offence.height)).collect()
}

#[test]
fn an_offence_is_reported_once_for_its_epoch_and_dated_to_its_height() {
    let mut rig = running(Params::default());
    assert_eq!(reported(&mut rig, vec![(0, accusation(3, 1, 2)), (1, accusation(3, 1, 4))]), [(3, 51)]);
    assert_eq!(reported(&mut rig, vec![(2, accusation(3, 1, 6)), (2, accusation(3, 0, 2))]), []);
    assert_eq!(rig.judge.checks.get(), 1);
    assert_eq!(reported(&mut rig, vec![(2, accusation(3, 2, 6))]), [(3, 55)]);
}

#[test]
fn a_lane_that_accuses_falsely_costs_one_check_an_epoch() {
    let mut rig = running(Params::default());
    assert_eq!(reported(&mut rig, (0..20).map(|n| (1, accusation(0, 0, 2 * n + 1))).collect()), []);
    assert_eq!(rig.accusations.len(), 20, "each is known never to run, whether or not it was heard");
    rig.ends_epoch = true;
    assert_eq!(reported(&mut rig, vec![(1, accusation(0, 0, 2))]), []);
    assert_eq!(rig.judge.checks.get(), 1);
    assert_eq!(reported(&mut rig, vec![(1, accusation(0, 0, 4))]), [(0, 53)]);
}

#[test]
fn a_validator_that_has_left_answers_for_as_long_as_evidence_lasts_and_a_stranger_never() {
    let mut rig = running(Params { evidence_max_age_nanos: 6_000_000_000, ..Params::default() });
    rig.updates = [2, 3].map(|number| Member { key: key(number), power: 0 }.to_update()).into();
    (0..5).for_each(|_| _ = rig.height(Vec::new()));
    assert_eq!(reported(&mut rig, vec![(0, accusation(2, 0, 10)), (0, accusation(9, 0, 10))]), [(2, 56)]);
    (0..4).for_each(|_| _ = rig.height(Vec::new()));
    assert_eq!(reported(&mut rig, vec![(0, accusation(3, 0, 14))]), []);

    rig.judge.epoch_ended = Some(Duration::from_millis(rig.time_ms - 7000));
    assert_eq!(reported(&mut rig, vec![(0, accusation(1, 0, 2))]), []);
}
