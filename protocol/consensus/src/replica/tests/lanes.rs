//! Links across slots, dead slots and repair. Lanes see only headers, which are alike in both schemes for
//! ids, but each test builds real blocks in both all the same.

use sheaf_fixtures::{at, id, ids, keys};
use sheaf_shred::Shredder;
use sheaf_types::{
    BlockHeader, BlockIds, BlockRef, Entry, Parameters, Position, Signer, Slot, ValidatorIndex, Vote,
};

use super::harness::{DELTA, Harness, INSTANT, ME, block};
use crate::{Action, Audience, Event, Message};

const LANE: ValidatorIndex = ValidatorIndex(0);

fn in_both_schemes(test: impl Fn(Harness)) {
    for block_ids in [BlockIds::Chained, BlockIds::Double] {
        test(Harness::with(Parameters { block_ids, delta: DELTA, ..Parameters::default() }));
    }
}

impl Harness {
    /// A block of lane 0; `version` tells rivals apart.
    fn build(&self, slot: u64, parent: Option<&BlockHeader>, version: u64) -> BlockHeader {
        let committee = &self.network.committee;
        let parent = parent.map_or(BlockRef::genesis(LANE, committee.genesis()), |parent| parent.block);
        Shredder::new(committee.clone()).build(Slot(slot), parent, version, &[]).unwrap().header().clone()
    }

    /// Lanes 1 and 2 send their blocks for every slot up to `last`.
    fn others_propose(&mut self, last: u64) {
        (1..=last).for_each(|slot| (1..3).for_each(|lane| self.receive_block(lane, slot)));
    }

    fn lane_entry(&self, slot: u64) -> Option<Entry> {
        self.input(slot, 1).map(|input| input[0].clone())
    }

    pub(super) fn repairs(&self) -> Vec<(u16, Vec<BlockRef>)> {
        let repair = |action: &Action| match action {
            Action::Repair { peer, wishes } => Some((peer.0, wishes.iter().map(|wish| wish.block).collect())),
            _ => None,
        };
        self.actions.iter().filter_map(repair).collect()
    }

    /// Decides a slot in which only lane 0 has a block.
    fn commit(&mut self, slot: u64, header: Option<&BlockHeader>) {
        let value = [header.map(|header| header.block.id), None, None, None].into_iter().collect();
        self.hear(
            1,
            Message::Decision(self.network.unanimous(Position { slot: Slot(slot), ..at(1, 2) }, value)),
        );
    }

    fn delivered(&self) -> Vec<BlockRef> {
        self.deliveries().iter().flat_map(|delivery| delivery.blocks.clone()).collect()
    }

    pub(super) fn first_vote(&self, signer: u16, letters: &str) -> Vote {
        let (position, vector) = (at(1, 1), ids(letters));
        let signature = keys(signer).sign(&self.network.committee.vote_message(position, &vector));
        Vote { position, vector, justification: None, signer: ValidatorIndex(signer), signature }
    }
}

#[test]
fn a_dead_slot_is_skipped_at_once_and_stays_skipped() {
    in_both_schemes(|mut h| {
        h.handle(Event::BlockDead { lane: LANE, slot: Slot(1) });
        h.handle(Event::BlockStored(h.build(1, None, 0)));
        h.others_propose(1);
        assert_eq!(h.input(1, 1), Some(ids("-bcd")));
    });
}

#[test]
fn a_broken_link_across_slots_kills_the_child_and_spares_the_parent_whichever_comes_first() {
    for order in [[0, 1], [1, 0]] {
        in_both_schemes(|mut h| {
            let (parent, rival) = (h.build(1, None, 0), h.build(1, None, 1));
            let blocks = [parent.clone(), h.build(2, Some(&rival), 0)];
            h.others_propose(2);
            order.into_iter().for_each(|index| h.handle(Event::BlockStored(blocks[index].clone())));
            assert_eq!(
                (h.lane_entry(1), h.lane_entry(2)),
                (Some(Entry::Block(parent.block.id)), Some(Entry::Skip))
            );
            let is_marked =
                |action: &&Action| matches!(action, Action::WrongParent { lane: LANE, slot: Slot(2) });
            assert_eq!(h.actions.iter().filter(is_marked).count(), 1, "operators are told");
        });
    }
}

#[test]
fn a_child_that_arrives_before_its_parent_several_slots_back_waits_while_that_is_fetched() {
    in_both_schemes(|mut h| {
        let parent = h.build(1, None, 0);
        let child = h.build(5, Some(&parent), 0);
        h.others_propose(5);
        h.handle(Event::BlockStarted { lane: LANE, slot: Slot(5) });
        h.handle(Event::BlockStored(child.clone()));
        assert_eq!((h.lane_entry(5), h.repairs()), (None, vec![(0, vec![parent.block])]));
        h.handle(Event::BlockStored(parent));
        assert_eq!(h.lane_entry(5), Some(Entry::Block(child.block.id)));
    });
}

#[test]
fn a_committed_block_and_its_ancestors_override_a_dead_mark_and_another_version() {
    in_both_schemes(|mut h| {
        let (local, parent) = (h.build(1, None, 0), h.build(1, None, 1));
        let child = h.build(2, Some(&parent), 0);
        h.handle(Event::BlockStored(local));
        h.handle(Event::BlockDead { lane: LANE, slot: Slot(2) });
        h.commit(1, None);
        h.commit(2, Some(&child));
        for header in [child.clone(), parent.clone()] {
            h.wait(DELTA / 2);
            let (peer, wanted) = h.repairs().pop().unwrap();
            assert_eq!((wanted, h.delivered()), (vec![header.block], vec![]));
            h.handle(Event::BlockStored(header));
            h.handle(Event::RepairAnswered(ValidatorIndex(peer)));
        }
        assert_eq!(h.delivered(), [parent.block, child.block]);
    });
}

#[test]
fn repair_asks_those_who_voted_for_the_block_and_moves_on_from_one_that_lies_or_stalls() {
    let mut h = Harness::new(16);
    for (signer, letters) in [(0, "a---"), (1, "----"), (2, "a---")] {
        h.hear(signer, Message::Vote(h.first_vote(signer, letters)));
    }
    h.decide(1, "a---");
    let asked = |h: &Harness| h.repairs().into_iter().map(|(peer, _)| peer).collect::<Vec<_>>();
    h.wait(DELTA / 4);
    assert_eq!(h.repairs(), [(2, vec![block(0, 1)])], "not 1, which voted without it");
    h.handle(Event::RepairAnswered(ValidatorIndex(2)));
    assert_eq!(asked(&h), [2, 0], "the answer held no such block");
    h.wait(DELTA / 8 - INSTANT);
    assert_eq!(asked(&h), [2, 0]);
    h.wait(INSTANT);
    assert_eq!(asked(&h), [2, 0, 1]);
}

#[test]
fn halfway_through_the_wait_a_late_blocks_proposer_is_asked_for_it_directly() {
    let mut h = Harness::new(16);
    h.others_propose(1);
    let reminded = |h: &Harness| {
        let reminder = |action: &Action| match action {
            Action::Send { to, message: Message::MissingBlock(Slot(1)) } => Some(to.clone()),
            _ => None,
        };
        h.actions.iter().filter_map(reminder).collect::<Vec<_>>()
    };
    h.wait(DELTA - INSTANT);
    assert_eq!(reminded(&h), []);
    h.wait(DELTA);
    assert_eq!(reminded(&h), [Audience::Peer(LANE)]);
}

/// Once repair ends the wait may be over, and it would vote ⊥ for a block that it had never asked for.
#[test]
fn a_node_that_cannot_vote_until_a_repair_ends_still_asks_for_a_late_block() {
    let mut h = Harness::new(1);
    h.decide(1, "a--d");
    h.receive_block(1, 2);
    h.wait(2 * DELTA);
    assert_eq!(h.input(2, 1), None);
    let asks_lane_2 = |action: &Action| {
        matches!(action, Action::Send { to, message: Message::MissingBlock(Slot(2)) }
            if *to == Audience::Peer(ValidatorIndex(2)))
    };
    assert!(h.actions.iter().any(asks_lane_2));
}

#[test]
fn a_peer_that_asks_for_a_block_directly_gets_it_once_even_if_it_asks_early() {
    let mut h = Harness::new(16);
    h.actions.clear();
    for slot in [1, 1, 2, 2] {
        h.hear(1, Message::MissingBlock(Slot(slot)));
    }
    h.receive_blocks(1);
    h.receive_block(0, 2);
    h.hear(1, Message::MissingBlock(Slot(2)));
    let resent = |action: &Action| match action {
        Action::Publish { to, block } if *to != Audience::AllPeers && block.id == id('d') => {
            Some((to.clone().members(ME, &h.network.committee), block.slot.0))
        }
        _ => None,
    };
    let to_peer_1: Vec<_> =
        h.actions.iter().filter_map(resent).filter(|(to, _)| *to == [ValidatorIndex(1)]).collect();
    assert_eq!(to_peer_1.iter().map(|(_, slot)| *slot).collect::<Vec<_>>(), [1, 2]);
}
