use bytes::Bytes;
use sheaf_net::{Channel, Frame};

use crate::harness::{Cluster, Event, LIMITS, Node, wait_until};

fn patterned(seed: usize, length: usize) -> Bytes {
    (0..length).map(|at| ((at + seed) % 251) as u8).collect()
}

/// Sends a vote after everything else and checks that it is the next frame to arrive.
fn assert_only_a_vote_gets_through(sender: &Node, receiver: &Node) {
    sender.network.send(1, Channel::Votes, Bytes::from_static(b"vote"));
    assert_eq!(receiver.next_frame().channel, Channel::Votes);
}

#[test]
fn frames_of_every_size_arrive_whole_and_in_order_on_each_channel() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    let channels =
        [(Channel::Votes, LIMITS.votes), (Channel::Shreds, LIMITS.shreds), (Channel::Sync, LIMITS.sync)];
    for (channel, limit) in channels {
        let lengths = [0, 1, limit, 1200, 0, limit - 1].into_iter().chain(2..200);
        let sent: Vec<_> = lengths.enumerate().map(|(seed, length)| patterned(seed, length)).collect();
        for bytes in &sent {
            sender.network.send(1, channel, bytes.clone());
        }
        for bytes in &sent {
            let frame = receiver.next_frame();
            assert_eq!((frame.from, frame.channel), (0, channel));
            assert!(frame.bytes == bytes, "a frame of {} bytes changed", bytes.len());
        }
    }
}

#[test]
fn held_bytes_stall_their_channel_alone_until_they_are_released() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    for seed in 0..40 {
        sender.network.send(1, Channel::Shreds, patterned(seed, LIMITS.shreds));
    }
    let held: Vec<Frame> = (0..16).map(|_| receiver.next_frame()).collect();
    // The stream's window takes several more whole frames, which must stay unread.
    wait_until(|| sender.metric(r#"frames_total{channel="shreds",direction="out"}"#) >= 20);
    assert_only_a_vote_gets_through(&sender, &receiver);
    assert_eq!(receiver.metric(r#"queued_bytes{channel="shreds",direction="in"}"#), 16 << 20);

    drop(held);
    for seed in 16..40 {
        assert!(receiver.next_frame().bytes == patterned(seed, LIMITS.shreds));
    }
}

#[test]
fn empty_frames_are_bounded_in_number_even_across_a_reconnect() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    (0..300).for_each(|_| sender.network.send(1, Channel::Sync, Bytes::new()));
    let mut held: Vec<Frame> = (0..256).map(|_| receiver.next_frame()).collect();
    assert_only_a_vote_gets_through(&sender, &receiver);

    drop(sender);
    let sender = cluster.start(0);
    assert_eq!(sender.next_event(), Event::Connected(1));
    sender.network.send(1, Channel::Sync, Bytes::from_static(b"again"));
    wait_until(|| sender.metric(r#"frames_total{channel="sync",direction="out"}"#) == 1);
    assert_only_a_vote_gets_through(&sender, &receiver);
    held.pop();
    assert_eq!(receiver.next_frame().bytes, "again");
}

#[test]
fn frames_for_a_peer_that_does_not_read_are_dropped_once_its_queue_is_full() {
    let cluster = Cluster::new(2);
    let [sender, _receiver] = cluster.connected_pair();
    let bytes = patterned(0, LIMITS.sync);
    (0..50).for_each(|_| sender.network.send(1, Channel::Sync, bytes.clone()));
    assert!(sender.metric(r#"dropped_frames_total{channel="sync",reason="full"}"#) >= 39);
    assert!(sender.metric(r#"queued_bytes{channel="sync",direction="out"}"#) <= 4 * LIMITS.sync as u64);
}

#[test]
fn frames_for_absent_or_unknown_peers_are_dropped_and_counted() {
    let cluster = Cluster::new(2);
    let alone = cluster.start(0);
    for to in [0, 1, 9] {
        alone.network.send(to, Channel::Votes, Bytes::from_static(b"vote"));
    }
    assert_eq!(alone.metric(r#"dropped_frames_total{channel="votes",reason="disconnected"}"#), 3);
    assert_eq!(alone.metric(r#"queued_frames{channel="votes",direction="out"}"#), 0);
}

#[test]
fn an_oversized_frame_is_not_sent() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    sender.network.send(1, Channel::Votes, patterned(0, LIMITS.votes + 1));
    sender.network.send(1, Channel::Votes, Bytes::from_static(b"small"));
    assert_eq!(receiver.next_frame().bytes, "small");
    assert_eq!(sender.metric(r#"dropped_frames_total{channel="votes",reason="oversized"}"#), 1);
}

#[test]
fn a_peer_that_sends_an_oversized_frame_is_disconnected_and_told_why() {
    let cluster = Cluster::new(2);
    let sender = cluster.start_with(0, |settings| settings.limits.votes *= 2);
    let receiver = cluster.start(1);
    assert_eq!(sender.next_event(), Event::Connected(1));
    assert_eq!(receiver.next_event(), Event::Connected(0));
    sender.network.send(1, Channel::Votes, patterned(0, LIMITS.votes + 1));

    assert_eq!(receiver.next_event(), Event::Disconnected(0));
    assert_eq!(sender.next_event(), Event::Disconnected(1));
    for node in [&sender, &receiver] {
        assert_eq!(node.metric(r#"refusals_total{reason="protocol"}"#), 1);
    }
    assert!(receiver.frames.try_recv().is_err());
}
