use bytes::Bytes;
use sheaf_net::{Channel, Frame, FrameLimits};

use crate::harness::{Cluster, Event, LIMITS, assert_only_a_vote_gets_through, key, patterned, wait_until};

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
            sender.network.send(key(1), channel, bytes.clone());
        }
        for bytes in &sent {
            let frame = receiver.next_frame();
            assert_eq!((frame.from, frame.channel), (key(0), channel));
            assert!(frame.bytes == bytes, "a frame of {} bytes changed", bytes.len());
        }
    }
}

#[test]
fn held_bytes_stall_their_channel_alone_until_they_are_released() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    for seed in 0..40 {
        sender.network.send(key(1), Channel::Shreds, patterned(seed, LIMITS.shreds));
    }
    let held: Vec<Frame> = (0..16).map(|_| receiver.next_frame()).collect();
    // The stream's window takes several more whole frames, which must stay unread.
    wait_until(|| sender.metric(r#"frames_total{channel="shreds",direction="out"}"#) >= 20);
    assert_only_a_vote_gets_through(&sender, (1, &receiver));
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
    (0..300).for_each(|_| sender.network.send(key(1), Channel::Sync, Bytes::new()));
    let mut held: Vec<Frame> = (0..256).map(|_| receiver.next_frame()).collect();
    assert_only_a_vote_gets_through(&sender, (1, &receiver));

    drop(sender);
    let sender = cluster.start(0);
    assert_eq!(sender.next_event(), Event::Connected(1));
    sender.network.send(key(1), Channel::Sync, Bytes::from_static(b"again"));
    wait_until(|| sender.metric(r#"frames_total{channel="sync",direction="out"}"#) == 1);
    assert_only_a_vote_gets_through(&sender, (1, &receiver));
    held.pop();
    assert_eq!(receiver.next_frame().bytes, "again");
}

#[test]
fn frames_for_a_peer_that_does_not_read_are_dropped_once_its_queue_is_full() {
    let cluster = Cluster::new(2);
    let [sender, _receiver] = cluster.connected_pair();
    let bytes = patterned(0, LIMITS.sync);
    (0..50).for_each(|_| sender.network.send(key(1), Channel::Sync, bytes.clone()));
    assert!(sender.metric(r#"dropped_frames_total{channel="sync",reason="full"}"#) >= 39);
    assert!(sender.metric(r#"queued_bytes{channel="sync",direction="out"}"#) <= 4 * LIMITS.sync as u64);
}

#[test]
fn frames_for_absent_or_unknown_peers_are_dropped_and_counted() {
    let cluster = Cluster::new(2);
    let alone = cluster.start(0);
    for to in [0, 1, 9] {
        alone.network.send(key(to), Channel::Votes, Bytes::from_static(b"vote"));
    }
    assert_eq!(alone.metric(r#"dropped_frames_total{channel="votes",reason="disconnected"}"#), 3);
    assert_eq!(alone.metric(r#"queued_frames{channel="votes",direction="out"}"#), 0);
}

#[test]
fn an_oversized_frame_is_not_sent() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    sender.network.send(key(1), Channel::Votes, patterned(0, LIMITS.votes + 1));
    sender.network.send(key(1), Channel::Votes, Bytes::from_static(b"small"));
    assert_eq!(receiver.next_frame().bytes, "small");
    assert_eq!(sender.metric(r#"dropped_frames_total{channel="votes",reason="oversized"}"#), 1);
}

#[test]
fn a_frame_over_the_receivers_limit_is_skipped_and_the_connection_goes_on() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    // Larger than a stream's window, so it cannot be buffered whole.
    let huge = 20 << 20;
    sender.network.raise_limits(FrameLimits { votes: huge, ..LIMITS });
    for length in [LIMITS.votes + 1, huge, LIMITS.votes] {
        sender.network.send(key(1), Channel::Votes, patterned(0, length));
    }
    assert!(receiver.next_frame().bytes == patterned(0, LIMITS.votes));
    assert_eq!(receiver.metric(r#"dropped_frames_total{channel="votes",reason="skipped"}"#), 2);
    for node in [&sender, &receiver] {
        assert_eq!(node.events.try_recv().ok(), None);
    }
}

#[test]
fn limits_rise_on_a_live_connection_and_never_fall() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    // More than either end's whole budget under the first limits.
    let votes = 10 * LIMITS.votes;
    for node in [&sender, &receiver] {
        node.network.raise_limits(FrameLimits { votes, shreds: 0, sync: usize::MAX });
    }
    for (channel, length) in [(Channel::Votes, votes), (Channel::Shreds, LIMITS.shreds)] {
        sender.network.send(key(1), channel, patterned(0, length));
        assert!(receiver.next_frame().bytes == patterned(0, length));
    }
    assert_eq!(receiver.metric("connections_total"), 1);
}

#[test]
fn raising_a_limit_frees_a_channel_that_was_stalled() {
    let cluster = Cluster::new(2);
    let [sender, receiver] = cluster.connected_pair();
    (0..3).for_each(|seed| sender.network.send(key(1), Channel::Sync, patterned(seed, LIMITS.sync)));
    let _held = [receiver.next_frame(), receiver.next_frame()];
    wait_until(|| sender.metric(r#"frames_total{channel="sync",direction="out"}"#) == 3);
    assert_only_a_vote_gets_through(&sender, (1, &receiver));
    receiver.network.raise_limits(FrameLimits { sync: 2 * LIMITS.sync, ..LIMITS });
    assert!(receiver.next_frame().bytes == patterned(2, LIMITS.sync));
}
