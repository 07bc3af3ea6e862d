use sheaf_fixtures::{id, keys};
use sheaf_shred::{Assembler, BlockError, DataSet, Piece, Rejected, SetHeader, Shred};
use sheaf_types::{BlockRef, Epoch, Signer, Slot, ValidatorIndex};

use crate::harness::{Harness, ME, unsealed};

/// What becomes of a genuine shred that is changed on its way, after its set's signature was checked.
fn after_changing(change: impl FnOnce(&mut Shred)) -> Option<Rejected> {
    let mut h = Harness::new();
    let set = h.small(3);
    let mut pieces = h.shreds(&set).into_iter();
    h.feed(pieces.next());
    let Some(Piece::Shred(mut shred, signature)) = pieces.next() else { unreachable!() };
    change(&mut shred);
    let verdict = h.add(Piece::Shred(shred, signature)).err();
    assert_eq!(h.feed(pieces), [Ok(unsealed(vec![set]))], "it is not held against the proposer");
    verdict
}

#[test]
fn the_signature_covers_every_part_of_a_shred() {
    let changes: [fn(&mut Shred); 9] = [
        |shred| shred.header.slot = Slot(4),
        |shred| shred.header.proposer = ValidatorIndex(2),
        |shred| shred.header.fec_set_index = 32,
        |shred| shred.header.parent_offset = 1,
        |shred| shred.header.is_last = false,
        |shred| shred.header.chained_root = Some(id('x')),
        |shred| shred.position = 2,
        |shred| shred.data = vec![0xee; shred.data.len()].into(),
        |shred| shred.proof[5] = id('x'),
    ];
    assert_eq!(after_changing(|_| {}), None);
    for (case, change) in changes.into_iter().enumerate() {
        assert_eq!(after_changing(change), Some(Rejected::Forged), "case {case}");
    }
}

#[test]
fn a_malformed_shred_is_dropped() {
    fn resize(shred: &mut Shred, size: u32) {
        (shred.header.shred_size, shred.data) = (size, vec![0; size as usize].into());
    }
    let changes: [fn(&mut Shred); 10] = [
        |shred| shred.header.proposer = ValidatorIndex(4),
        |shred| shred.header.fec_set_index = 1,
        |shred| shred.header.fec_set_index = 32_768,
        |shred| shred.header.parent_offset = 0,
        |shred| shred.header.parent_offset = 4,
        |shred| shred.position = 64,
        |shred| shred.data.truncate(2),
        |shred| resize(shred, 0),
        |shred| resize(shred, 3),
        |shred| resize(shred, 32_770),
    ];
    for (case, change) in changes.into_iter().enumerate() {
        assert_eq!(after_changing(change), Some(Rejected::Malformed), "case {case}");
    }
}

#[test]
fn a_set_whose_data_does_not_fill_it_is_malformed() {
    let mut h = Harness::new();
    let set = h.small(1);
    let signature = h.sign(&set.header, set.root().unwrap());
    let longer = DataSet { data: [&set.data[..], &[0]].concat().into(), ..set };
    assert_eq!(h.add(Piece::Set(longer.clone(), signature)), Err(Rejected::Malformed));
    assert_eq!(h.shredder.encode(longer.header, longer.data.clone()), Err(BlockError::MalformedSet));
    assert_eq!(unsealed(vec![longer]).validate(&h.committee).err(), Some(BlockError::MalformedSet));
}

#[test]
fn only_a_lanes_owner_can_sign_for_it() {
    let mut h = Harness::new();
    let set = h.small(1);
    let signature = keys(2).sign_proposal(&h.committee.proposal_message(Slot(1), 0, set.root().unwrap()));
    assert_eq!(h.add(Piece::Set(set, signature)), Err(Rejected::Forged));
}

#[test]
fn a_block_of_another_epoch_or_of_a_stranger_is_refused() {
    let mut h = Harness::new();
    let set = h.small(1);
    for (header, rejection) in [
        (SetHeader { epoch: Epoch(1), ..set.header }, Rejected::Stale),
        (SetHeader { proposer: ValidatorIndex(4), ..set.header }, Rejected::Malformed),
    ] {
        let set = h.encode(header, &set.data);
        assert_eq!(h.add(h.whole(&set)), Err(rejection));
        assert_eq!(unsealed(vec![set]).validate(&h.committee).err(), Some(BlockError::MalformedSet));
    }
}

#[test]
fn slots_up_to_the_delivered_tip_are_stale() {
    let mut h = Harness::new();
    let tips: Vec<_> =
        h.committee.validators().map(|lane| BlockRef { slot: Slot(5), lane, id: id('a') }).collect();
    h.assembler = Assembler::new(h.committee.clone(), ME, &tips);
    let (old, new) = (h.small(5), h.small(6));
    assert_eq!(h.add(h.whole(&old)), Err(Rejected::Stale));
    assert_eq!(h.feed_sets([&new]), [Ok(unsealed(vec![new]))]);
}

#[test]
fn a_piece_past_the_lookahead_is_dropped_and_may_come_again() {
    let mut h = Harness::new();
    let set = h.small(h.committee.parameters().lookahead() + 1);
    assert_eq!(h.add(h.whole(&set)), Err(Rejected::TooFarAhead));
    h.decided = Slot(1);
    assert_eq!(h.feed_sets([&set]), [Ok(unsealed(vec![set]))]);
}
