use std::time::Duration;

use sheaf_fixtures::Network;
use sheaf_shred::{Dissemination, MAX_SET_BYTES, Piece, Rejected, RelayTree, Route, SetHeader, Uplink};
use sheaf_types::{Committee, Parameters, ProposalSignature, Slot, ValidatorIndex};

use crate::harness::{Harness, LANE, ME, transactions};

fn committee(stakes: &[u64], relay_fan_out: u64) -> Committee {
    Network::new(stakes, Parameters { relay_fan_out, ..Parameters::default() }).committee
}

fn trees(committee: &Committee, slots: u64) -> impl Iterator<Item = RelayTree> {
    let header = Harness::new().small(1).header;
    (1..=slots).map(move |slot| RelayTree::new(&SetHeader { slot: Slot(slot), ..header }, committee))
}

/// Who is given the shred first: a relay, or the proposer if it spreads that one itself.
fn first_hop(tree: &RelayTree, position: u8, committee: &Committee) -> usize {
    match tree.children(LANE, position, committee)[..] {
        [relay] => relay.as_usize(),
        _ => LANE.as_usize(),
    }
}

#[test]
fn each_shred_reaches_every_peer_once_and_nobody_exceeds_the_fan_out() {
    let networks: [(&[u64], u64); 5] =
        [(&[1, 1], 2), (&[1; 4], 200), (&[1; 4], 2), (&[1; 20], 3), (&[3, 40, 1, 9, 2, 2, 5], 2)];
    for (stakes, fan_out) in networks {
        let committee = committee(stakes, fan_out);
        for (tree, position) in trees(&committee, 64).zip(0..) {
            let mut reached = vec![LANE];
            for next in 0..committee.size() {
                let children = tree.children(reached[next], position, &committee);
                assert!(children.len() as u64 <= fan_out);
                reached.extend(children);
            }
            reached.sort();
            assert!(reached.into_iter().eq(committee.validators()), "{stakes:?}, shred {position}");
        }
    }
}

#[test]
fn first_hops_get_their_stakes_share_of_every_set_to_within_one_shred() {
    let stakes = [30, 7, 1, 12, 25, 9, 16];
    let committee = committee(&stakes, 200);
    let mut allotments = Vec::new();
    for tree in trees(&committee, 50) {
        let hops: Vec<_> = (0..64).map(|position| first_hop(&tree, position, &committee)).collect();
        for (relay, stake) in stakes.iter().enumerate().filter(|(relay, _)| *relay != LANE.as_usize()) {
            let shreds = hops.iter().filter(|hop| **hop == relay).count() as f64;
            assert!((shreds - 64.0 * *stake as f64 / 93.0).abs() < 1.0);
        }
        allotments.push(hops);
    }
    allotments.dedup();
    assert_eq!(allotments.len(), 50, "every slot has trees of its own");
}

#[test]
fn a_faulty_third_cannot_starve_the_block_of_a_proposer_with_most_of_the_rest() {
    let committee = committee(&[33, 60, 4, 3], 200);
    for tree in trees(&committee, 50) {
        assert!((0..64).filter(|position| first_hop(&tree, *position, &committee) != 0).count() >= 32);
    }
}

#[test]
fn below_the_first_hop_more_stake_sits_nearer_the_top() {
    let committee = committee(&[20, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1], 2);
    let forwards = |validator| {
        let sends = |(tree, position): &(RelayTree, u8)| {
            first_hop(tree, *position, &committee) != usize::from(validator)
                && !tree.children(ValidatorIndex(validator), *position, &committee).is_empty()
        };
        let is_leaf = |(tree, position): &(RelayTree, u8)| {
            tree.children(ValidatorIndex(validator), *position, &committee).is_empty()
        };
        let all: Vec<_> = trees(&committee, 256).zip((0..64).cycle()).collect();
        (all.iter().filter(|tree| sends(tree)).count(), all.iter().filter(|tree| is_leaf(tree)).count())
    };
    let ((heavy_inner, heavy_leaf), (light_inner, light_leaf)) = (forwards(0), forwards(5));
    assert!(heavy_inner > 4 * heavy_leaf && light_inner < light_leaf);
}

#[test]
fn a_relayed_block_is_the_same_block_and_each_relay_passes_on_only_what_verifies() {
    let mut h = Harness::new();
    let (tip, sizes) = (h.tip(), [MAX_SET_BYTES, 77]);
    let built = h
        .shredder
        .build_for(Route::Relay, Slot(1), tip, 7, Default::default(), &transactions(&sizes))
        .unwrap();
    assert!(built.block() == h.build(1, &sizes).block());
    let parcels = built.dispatch(&h.signatures(&built), &h.committee);
    assert_eq!(parcels.iter().map(|parcel| parcel.to.len()).sum::<usize>(), 2 * 64);
    let mine: Vec<_> =
        parcels.iter().filter(|parcel| parcel.to == [ME]).map(|parcel| parcel.piece.clone()).collect();

    h.feed([mine[0].clone()]);
    let Piece::Shred(shred, signature) = mine[1].clone() else { panic!("relays get shreds") };
    assert_eq!(h.add(Piece::Shred(shred.clone(), ProposalSignature([0; 64]))), Err(Rejected::Forged));
    let mut corrupt = shred;
    corrupt.data = vec![0; corrupt.data.len()].into();
    assert_eq!(h.add(Piece::Shred(corrupt, signature)), Err(Rejected::Forged));

    assert!(h.feed(parcels.into_iter().map(|parcel| parcel.piece)) == [Ok(built.block().clone())]);
    assert!(
        h.relayed.iter().map(|parcel| &parcel.piece).eq(&mine),
        "even those that come after the block is whole"
    );
    assert!(h.relayed.iter().all(|parcel| parcel.to == [ValidatorIndex(2), ValidatorIndex(3)]));
}

#[test]
fn a_proposer_cannot_use_relays_to_flood_the_network() {
    let mut h = Harness::with(Parameters { max_block_bytes: 1 << 20, ..Parameters::default() });
    let header = h.small(1).header;
    for number in 0..6 {
        let header = SetHeader { fec_set_index: 32 * number, shred_size: 32 << 10, is_last: false, ..header };
        let set = h.encode(header, &vec![0; MAX_SET_BYTES]);
        let shreds = h.shreds(&set);
        h.feed(shreds);
    }
    assert!((2 * 21..=2 * 22).contains(&h.relayed.len()));
}

#[test]
fn auto_relays_only_when_the_upload_outweighs_the_extra_hop() {
    let route = |peers, round_trip_ms, bytes| {
        let uplink =
            Uplink { peers, bytes_per_second: 125_000_000, round_trip: Duration::from_millis(round_trip_ms) };
        Dissemination::Auto.route(bytes, uplink)
    };
    assert_eq!(route(99, 100, 1 << 20), Route::Relay);
    assert_eq!(route(99, 100, 10_000), Route::Direct);
    assert_eq!(route(99, 1, 0), Route::Direct);
    assert_eq!(route(9, 200, 1 << 20), Route::Direct);
    assert_eq!(route(9, 2, 1 << 20), Route::Relay);
    assert_eq!(route(3, 0, 4 << 20), Route::Direct);
}
