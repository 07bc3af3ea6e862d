use std::time::{Duration, Instant};

use bytes::Bytes;
use sheaf_net::Channel;

use crate::harness::{Cluster, Event, assert_frames_pass_both_ways, key, seed, wait_until};

#[test]
fn nodes_that_dial_each_other_at_once_connect_once_and_carry_frames() {
    let cluster = Cluster::new(4);
    let nodes: Vec<_> = (0..4).map(|id| cluster.start(id)).collect();
    wait_until(|| nodes.iter().all(|node| node.network.connected_peers().len() == 3));

    for id in [0, 1, 3] {
        nodes[2].network.send(key(id), Channel::Shreds, Bytes::from_static(b"block"));
        assert_eq!(nodes[usize::from(id)].next_frame().from, key(2));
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
fn either_end_may_start_first_whether_the_caller_is_listed_or_a_guest() {
    for (caller_id, listener_id) in [(0, 1), (1, 0)] {
        for (listed, caller_first) in [(true, true), (true, false), (false, true), (false, false)] {
            let cluster = Cluster::new(2);
            let start_listener = || {
                if listed { cluster.start(listener_id) } else { cluster.start_host(listener_id, 1) }
            };
            let early_listener = (!caller_first).then(start_listener);
            let caller = cluster.start(caller_id);
            let listener = early_listener.unwrap_or_else(|| {
                cluster.lose_a_datagram_for(listener_id);
                start_listener()
            });
            assert_eq!(caller.next_event(), Event::Connected(listener_id));
            assert_eq!(listener.next_event(), Event::Connected(caller_id));
            assert_frames_pass_both_ways([(caller_id, &caller), (listener_id, &listener)]);
        }
    }
}

#[test]
fn peers_hear_what_a_node_runs_and_hear_again_when_that_changes() {
    let cluster = Cluster::new(2);
    let [listener, teller] = cluster.connected_pair();
    for (told, heard) in [("1.0 a", "1.0 a"), ("1.1 a\nb", "1.1 a?b")] {
        teller.network.set_profile(told.into());
        wait_until(|| listener.network.report_on(&key(1)).profile.as_deref() == Some(heard));
    }
}

#[test]
fn a_twin_at_another_address_is_turned_away_until_the_first_has_gone() {
    let cluster = Cluster::new(3);
    let host = cluster.start_host(0, 1);
    let first = cluster.join(1, (0, &host));
    let twin = cluster.start_with(2, |settings| {
        (settings.identity_seed, settings.peers) = (seed(1), vec![cluster.peer(0)])
    });
    wait_until(|| twin.network.report_on(&key(0)).preferred_twin_at.is_some());
    assert_frames_pass_both_ways([(0, &host), (1, &first)]);
    drop(first);
    wait_until(|| twin.network.report_on(&key(0)).is_connected);
}
