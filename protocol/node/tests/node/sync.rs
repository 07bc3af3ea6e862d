use std::sync::Arc;

use sheaf_consensus::{BlockRequest, Message, Packet, SyncMessage};
use sheaf_node_core::{Machine, NodeSettings, Restorable, RouterInput, SyncInput, Traffic, Write};
use sheaf_shred::{Block, ValidatedBlock};
use sheaf_types::{Slot, ValidatorIndex};

use crate::rig::{Rig, at, batch, key, settings};
use crate::summary;

fn receive(rig: &mut Rig, from: u16, epoch: u64, message: SyncMessage) -> String {
    let frame = rig.frame(from, epoch, &Packet::Sync(message));
    summary::of(&rig.machines.sync.handle(SyncInput::Frame(frame), at(0))).join(", ")
}

fn repair(rig: &mut Rig, blocks: &[&ValidatedBlock]) -> String {
    let wanted = blocks.iter().map(|block| BlockRequest::only(block.header().block)).collect();
    summary::of(&rig.machines.sync.handle(SyncInput::Repair { peer: ValidatorIndex(1), wanted }, at(0)))
        .join(", ")
}

#[test]
fn a_block_that_is_on_disk_is_not_asked_for() {
    let mut rig = Rig::among_four(0, settings());
    let (stored, absent) = (Arc::new(rig.block(2, "a")), rig.block(3, "b"));
    rig.disk.database.commit(&[Write::Block(stored.clone())]).unwrap();
    assert_eq!(repair(&mut rig, &[&stored]), "replica BlockStored, replica RepairAnswered");
    assert_eq!(repair(&mut rig, &[&stored, &absent]), "replica BlockStored, send GetBlocks");
}

#[test]
fn only_the_blocks_that_a_peer_was_asked_for_are_taken_and_none_after_an_invalid_one() {
    let mut rig = Rig::among_four(0, settings());
    let (wanted, other, invalid) =
        (rig.block(2, "a"), rig.block(3, "b"), Block { sets: Vec::new(), seal: None });
    for (from, blocks, expected) in [
        (1, [other.block(), wanted.block()], "report, writer, writer"),
        (1, [&invalid, wanted.block()], "discard malformed, writer"),
        (2, [wanted.block(), wanted.block()], "discard unasked"),
    ] {
        repair(&mut rig, &[&wanted]);
        assert_eq!(
            receive(&mut rig, from, 0, SyncMessage::Blocks(blocks.map(Block::clone).into())),
            expected
        );
    }
}

#[test]
fn several_requests_are_out_to_a_peer_and_an_answer_beyond_them_is_not_even_decoded() {
    let mut rig = Rig::among_four(0, settings());
    let blocks = [rig.block(2, "a"), rig.block(3, "b")];
    blocks.iter().for_each(|block| drop(repair(&mut rig, &[block])));
    for block in &blocks {
        assert_eq!(
            receive(&mut rig, 1, 0, SyncMessage::Blocks(vec![block.block().clone()])),
            "report, writer, writer"
        );
    }
    let too_many = vec![Block { sets: Vec::new(), seal: None }; 65];
    assert_eq!(receive(&mut rig, 1, 0, SyncMessage::Blocks(too_many)), "discard unasked");
}

#[test]
fn a_peer_in_an_earlier_epoch_is_served_and_may_forward_but_its_answers_are_stale() {
    let mut rig = Rig::solo(settings());
    rig.machines.router.handle(RouterInput::Connected(key(1)), at(0));
    rig.run_to_epoch(1);
    for (epoch, message, expected) in [
        (0, SyncMessage::GetDecisions { after: Slot(0) }, "answer Decisions"),
        (1, SyncMessage::GetDecisions { after: Slot(0) }, "send Decisions"),
        (0, SyncMessage::Forward(batch("a")), "checker"),
        (0, SyncMessage::Decisions(Vec::new()), "discard stale"),
        (1, SyncMessage::Decisions(Vec::new()), "consensus"),
    ] {
        assert_eq!(receive(&mut rig, 1, epoch, message), expected);
    }
    let plea = rig.frame(1, 0, &Packet::Consensus(Message::Status { decided: Slot(0) }));
    assert_eq!(
        summary::of(&rig.machines.sync.handle(SyncInput::LeftBehind(plea), at(0))),
        ["answer Checkpoint"]
    );
}

#[test]
fn a_peer_that_has_had_its_allowance_waits_and_no_other_does() {
    let traffic = Traffic { serve_rate: 16 << 10, ..settings().traffic };
    let mut rig = Rig::among_four(0, NodeSettings { traffic, ..settings() });
    let answers =
        [1, 1, 1, 2].map(|from| receive(&mut rig, from, 0, SyncMessage::GetDecisions { after: Slot(0) }));
    assert_eq!(answers, ["send Decisions", "throttled", "throttled", "send Decisions"]);
    assert!(rig.machines.sync.deadline().is_some_and(|due| at(700).time < due && due < at(800).time));
    assert!(rig.machines.sync.tick(at(700)).is_empty());
    assert_eq!(summary::of(&rig.machines.sync.tick(at(800))), ["send Decisions", "throttled"]);
}
