use sheaf_consensus::{Message, Packet, RestoreMessage, SyncMessage};
use sheaf_node_core::{Channel, Machine, RouterInput};
use sheaf_types::{Epoch, Slot};

use crate::rig::{OBSERVER, Rig, at, key, settings};
use crate::summary;

fn route(rig: &mut Rig, from: u16, channel: Channel, frame: Vec<u8>) -> String {
    let frame = RouterInput::Frame { from: key(from), channel, bytes: frame.into(), permit: None };
    summary::of(&rig.machines.router.handle(frame, at(0))).join(", ")
}

fn status(epoch: u64) -> Vec<u8> {
    Packet::Consensus(Message::Status { decided: Slot(3) }).encode(Epoch(epoch))
}

#[test]
fn a_frame_goes_by_its_channel_its_epoch_and_its_senders_standing() {
    let (mut rig, stranger) = (Rig::among_four(0, settings()), 7);
    for (from, channel, frame, expected) in [
        (1, Channel::Votes, status(0), "consensus"),
        (OBSERVER, Channel::Votes, status(0), "consensus"),
        (stranger, Channel::Votes, status(0), ""),
        (1, Channel::Shreds, status(0), "shreds"),
        (OBSERVER, Channel::Shreds, status(0), "discard stale"),
        (OBSERVER, Channel::Sync, status(0), "sync"),
        (1, Channel::Votes, status(1), ""),
        (1, Channel::Votes, status(2), "discard too_far_ahead"),
        (1, Channel::Votes, vec![0; 7], "discard malformed"),
        (OBSERVER, Channel::Sync, RestoreMessage::GetEnds(Epoch(0)).encode(), "server"),
        (
            1,
            Channel::Sync,
            RestoreMessage::Ends { ends: Vec::new(), first_epoch: Epoch(0) }.encode(),
            "fetcher",
        ),
    ] {
        assert_eq!(route(&mut rig, from, channel, frame), expected, "from {from} on {channel:?}");
    }
    assert_eq!(
        route(&mut Rig::among_four(OBSERVER, settings()), 1, Channel::Shreds, status(0)),
        "discard stale"
    );
}

#[test]
fn of_an_epoch_that_is_over_only_requests_and_pleas_for_its_end_are_taken() {
    let mut rig = Rig::solo(settings());
    rig.machines.router.handle(RouterInput::Connected(key(1)), at(0));
    rig.run_to_epoch(1);
    let reminder = Packet::Consensus(Message::MissingBlock(Slot(1))).encode(Epoch(0));
    let request = Packet::Sync(SyncMessage::GetDecisions { after: Slot(0) }).encode(Epoch(0));
    assert_eq!(route(&mut rig, 1, Channel::Votes, status(0)), "left behind");
    assert_eq!(route(&mut rig, 1, Channel::Votes, reminder), "discard stale");
    assert_eq!(route(&mut rig, 1, Channel::Sync, request), "sync");
}

#[test]
fn every_machine_enters_an_epoch_before_the_frames_that_were_held_for_it() {
    let (mut ahead, mut rig) = (Rig::solo(settings()), Rig::solo(settings()));
    ahead.run_to_epoch(1);
    for peer in [1, 2] {
        rig.machines.router.handle(RouterInput::Connected(key(peer)), at(0));
        assert_eq!(route(&mut rig, peer, Channel::Votes, status(1)), "");
    }
    // What a peer sent goes when it does, even if it comes back.
    rig.machines.router.handle(RouterInput::Disconnected(key(2)), at(0));
    rig.machines.router.handle(RouterInput::Connected(key(2)), at(0));
    assert_eq!(
        summary::of(&rig.machines.router.handle(RouterInput::Enter(ahead.context()), at(0))).join(", "),
        "shreds, sync, fetcher, proposer, executor, pruner, replica Connected, replica Connected, signer, report, consensus"
    );
}
