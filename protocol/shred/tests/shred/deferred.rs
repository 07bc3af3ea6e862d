//! Observations in blocks, and the forwarding of a lane.

use sheaf_fixtures::id;
use sheaf_shred::{BlockError, LaneForwarder, Parcel, Route};
use sheaf_types::{BlockIds, BlockRef, Observations, Parameters, Slot, ValidatorIndex};

use crate::harness::{Harness, LANE};

fn observing(attested: &[(u16, u64)], late: &[u16]) -> Observations {
    let block =
        |&(lane, slot): &(u16, u64)| BlockRef { slot: Slot(slot), lane: ValidatorIndex(lane), id: id('a') };
    Observations {
        attested: attested.iter().map(block).collect(),
        lateness: late.iter().map(|lane| (ValidatorIndex(*lane), 1)).collect(),
    }
}

#[test]
fn a_block_holds_observations_only_with_the_feature_in_order_and_within_the_quota() {
    let (on, off) = (Parameters::for_new_network, Parameters::default);
    let full = [(2, 1), (2, 2), (2, 3), (2, 4), (2, 5)];
    for (parameters, observations, is_valid) in [
        (on(), observing(&full[..4], &[0, 2]), true),
        (off(), observing(&[], &[2]), false),
        (on(), observing(&full, &[]), false),
        (on(), observing(&[(2, 2), (3, 1)], &[]), false),
        (on(), observing(&[(1, 1)], &[]), false),
        (on(), observing(&[(4, 1)], &[]), false),
        (on(), observing(&[], &[2, 2]), false),
        (on(), observing(&[], &[4]), false),
    ] {
        let mut h = Harness::with(parameters);
        let parent = h.committee.opening_tips()[1];
        let built = h.shredder.build_for(Route::Direct, Slot(9), parent, 0, observations.clone(), &[]);
        let read = built
            .map(|block| block.block().clone().validate(&h.committee).unwrap().header().observations.clone());
        assert_eq!(read, if is_valid { Ok(observations) } else { Err(BlockError::MalformedBody) });
    }
}

#[test]
fn a_subscriber_gets_each_undecided_block_once_with_its_proposers_signatures() {
    for block_ids in [BlockIds::Chained, BlockIds::Double] {
        let (mut h, peer) = (Harness::of(block_ids), ValidatorIndex(3));
        let mut forwarder = LaneForwarder::new(&h.committee);
        let mut complete = |forwarder: &mut LaneForwarder, slot, decided| {
            let block = h.build(slot, &[10]);
            h.feed(h.direct(block.block()));
            forwarder.on_block(
                block.header().block,
                10,
                h.assembler.signed_pieces(&block).unwrap(),
                Slot(decided),
            )
        };
        let completed = |parcels: Vec<Parcel>| {
            assert!(parcels.iter().all(|parcel| parcel.to == [peer]));
            let blocks = Harness::of(block_ids).feed(parcels.into_iter().map(|parcel| parcel.piece));
            Vec::from_iter(blocks.into_iter().map(|block| block.unwrap().sets[0].header.slot.0))
        };
        assert_eq!([complete(&mut forwarder, 1, 0), complete(&mut forwarder, 2, 1)], [[], []]);
        assert_eq!(completed(forwarder.subscribe(peer, LANE, Slot(3))), [2]);
        assert_eq!(forwarder.subscribe(peer, LANE, Slot(3)), []);
        assert_eq!(completed(complete(&mut forwarder, 3, 1)), [3]);
        assert_eq!(complete(&mut forwarder, 4, 1), []);
    }
}
