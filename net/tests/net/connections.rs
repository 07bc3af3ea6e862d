use std::time::{Duration, Instant};

use bytes::Bytes;
use sheaf_net::{Channel, PeerId};

use crate::harness::{Cluster, Event, Node, wait_until};

fn assert_frames_pass_both_ways(nodes: [(PeerId, &Node); 2]) {
    for [(from, sender), (to, receiver)] in [nodes, [nodes[1], nodes[0]]] {
        sender.network.send(to, Channel::Votes, Bytes::from_static(b"ping"));
        let frame = receiver.next_frame();
        assert_eq!((frame.from, &frame.bytes[..]), (from, &b"ping"[..]));
    }
}

#[test]
fn nodes_that_dial_each_other_at_once_connect_once_and_hear_a_broadcast() {
    let cluster = Cluster::new(4);
    let nodes: Vec<_> = (0..4).map(|id| cluster.start(id)).collect();
    wait_until(|| nodes.iter().all(|node| node.network.connected_peers().len() == 3));

    nodes[2].network.broadcast(Channel::Shreds, Bytes::from_static(b"block"));
    for id in [0, 1, 3] {
        assert_eq!(nodes[id].next_frame().from, 2);
    }
    for node in &nodes {
        assert_eq!((node.metric("peers"), node.metric("connections_total")), (3, 3));
    }
}

#[test]
fn a_restarted_peer_replaces_its_connection_whichever_end_it_is() {
    for (stays, restarts) in [(0, 1), (1, 0)] {
        let cluster = Cluster::new(2);
        let (survivor, victim) = (cluster.start(stays), cluster.start(restarts));
        assert_eq!(survivor.next_event(), Event::Connected(restarts));
        assert_eq!(victim.next_event(), Event::Connected(stays));
        assert_frames_pass_both_ways([(stays, &survivor), (restarts, &victim)]);

        drop(victim);
        let reborn = cluster.start(restarts);
        assert_eq!(survivor.next_event(), Event::Connected(restarts), "it must not wait for a timeout");
        assert_eq!(reborn.next_event(), Event::Connected(stays));
        assert_frames_pass_both_ways([(stays, &survivor), (restarts, &reborn)]);
        assert_eq!(survivor.events.try_recv().ok(), None);
        assert_eq!(survivor.metric("peers"), 1);
    }
}

#[test]
fn a_killed_peer_is_noticed_within_seconds_and_welcomed_back() {
    let cluster = Cluster::new(2);
    let [survivor, victim] = cluster.connected_pair();
    assert_frames_pass_both_ways([(0, &survivor), (1, &victim)]);
    drop(victim);
    let killed_at = Instant::now();
    assert_eq!(survivor.next_event(), Event::Disconnected(1));
    assert!(killed_at.elapsed() < Duration::from_secs(5));
    assert!(survivor.network.connected_peers().is_empty());

    let _reborn = cluster.start(1);
    assert_eq!(survivor.next_event(), Event::Connected(1));
}

#[test]
fn closing_stops_the_driver_and_tells_peers_before_they_would_time_out() {
    let cluster = Cluster::new(2);
    let [stays, leaves] = cluster.connected_pair();
    let closed_at = Instant::now();
    leaves.network.close();
    assert_eq!(stays.next_event(), Event::Disconnected(1));
    assert!(closed_at.elapsed() < Duration::from_secs(2));
    wait_until(|| leaves.has_stopped());
    assert!(leaves.network.connected_peers().is_empty());
}

#[test]
fn one_end_that_can_dial_by_name_is_enough() {
    for (dials, listens) in [(0, 1), (1, 0)] {
        let cluster = Cluster::new(2);
        let name = format!("localhost:{}", cluster.address(listens).port());
        let dialler = cluster.start_with(dials, |settings| settings.peers[0].address = name);
        let listener = cluster.start_with(listens, |settings| settings.peers[0].address = "no port".into());
        assert_eq!(dialler.next_event(), Event::Connected(listens));
        assert_eq!(listener.next_event(), Event::Connected(dials));
    }
}

#[test]
fn peers_connect_over_ipv6_where_the_host_has_it() {
    let Ok(cluster) = Cluster::on("[::1]:0", 2) else { return };
    let [a, b] = cluster.connected_pair();
    assert_frames_pass_both_ways([(0, &a), (1, &b)]);
}
