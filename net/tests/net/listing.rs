use prometheus::Registry;
use sheaf_net::{Channel, Network, Peer};

use crate::harness::{
    Cluster, Event, LIMITS, Node, assert_frames_pass_both_ways, assert_only_a_vote_gets_through, key,
    patterned, wait_until,
};

#[test]
fn a_list_set_before_the_driver_runs_is_dialled_without_own_key_or_repeats() {
    let cluster = Cluster::new(3);
    let hosts = [cluster.start_host(1, 1), cluster.start_host(2, 1)];
    let registry = Registry::new();
    let (network, driver) = Network::new(cluster.socket(0), cluster.settings(0), &registry).unwrap();
    let own = Peer { address: cluster.address(2).to_string(), ..cluster.peer(0) };
    let repeat = Peer { address: cluster.address(2).to_string(), ..cluster.peer(1) };
    network.set_peers(vec![own, cluster.peer(1), repeat]);

    let node = Node::run(network, driver, registry);
    assert_eq!(node.next_event(), Event::Connected(1));
    assert_eq!(hosts[0].next_event(), Event::Connected(0));
    assert_frames_pass_both_ways([(0, &node), (1, &hosts[0])]);
    assert_eq!(node.network.connected_peers(), [key(1)]);
    assert_eq!(node.metric(r#"refusals_total{reason="identity"}"#), 0);
}

#[test]
fn a_peer_is_dialled_at_its_newest_address() {
    let cluster = Cluster::new(3);
    let (node, _peer) = (cluster.start_host(0, 0), cluster.start_host(1, 1));
    node.network.set_peers(vec![Peer { address: cluster.address(2).to_string(), ..cluster.peer(1) }]);
    cluster.lose_a_datagram_for(2);
    node.network.set_peers(vec![cluster.peer(1)]);
    assert_eq!(node.next_event(), Event::Connected(1));
}

#[test]
fn promotion_and_demotion_lose_no_frame_and_cause_no_event() {
    let cluster = Cluster::new(2);
    let host = cluster.start_host(0, 1);
    let guest = cluster.join(1, (0, &host));
    for round in 0..20 {
        let listed = round % 4 < 2;
        for (sender, to) in [(&host, 1), (&guest, 0)] {
            (0..10).for_each(|at| sender.network.send(key(to), Channel::Shreds, patterned(at, 100_000)));
        }
        host.network.set_peers(listed.then(|| cluster.peer(1)).into_iter().collect());
        assert_eq!((host.metric("peers"), host.metric("guests")), (listed.into(), (!listed).into()));
        for receiver in [&host, &guest] {
            (0..10).for_each(|at| assert!(receiver.next_frame().bytes == patterned(at, 100_000)));
        }
    }
    for node in [&host, &guest] {
        assert_eq!((node.events.try_recv().ok(), node.metric("connections_total")), (None, 1));
    }
}

#[test]
fn promotion_gives_a_stalled_guest_the_larger_budget_at_once() {
    let cluster = Cluster::new(2);
    let host = cluster.start_host(0, 1);
    let guest = cluster.join(1, (0, &host));
    (0..2).for_each(|seed| guest.network.send(key(0), Channel::Sync, patterned(seed, LIMITS.sync)));
    let _held = host.next_frame();
    wait_until(|| guest.metric(r#"frames_total{channel="sync",direction="out"}"#) == 2);
    assert_only_a_vote_gets_through(&guest, (0, &host));
    assert_eq!(host.metric(r#"queued_frames{channel="sync",direction="in"}"#), 1);
    host.network.set_peers(vec![cluster.peer(1)]);
    assert!(host.next_frame().bytes == patterned(1, LIMITS.sync));
}

#[test]
fn a_dropped_peer_stays_over_the_cap_until_it_leaves_and_is_then_forgotten() {
    let cluster = Cluster::new(2);
    let [node, dropped] = cluster.connected_pair();
    wait_until(|| node.metrics_page().contains("node1"));
    node.network.set_peers(Vec::new());
    assert_frames_pass_both_ways([(0, &node), (1, &dropped)]);
    assert_eq!((node.metric("peers"), node.metric("guests")), (0, 1));
    assert!(!node.metrics_page().contains("node1"));

    drop(dropped);
    assert_eq!(node.next_event(), Event::Disconnected(1));
    assert_eq!(node.metric("guests"), 0);
    let back = cluster.start(1);
    wait_until(|| back.metric(r#"refusals_total{reason="full"}"#) >= 3);
    assert_eq!(node.events.try_recv().ok(), None);

    node.network.set_peers(vec![cluster.peer(1)]);
    assert_eq!(node.next_event(), Event::Connected(1));
}
