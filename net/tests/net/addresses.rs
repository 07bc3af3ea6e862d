use sheaf_fixtures::skip_test;

use crate::harness::{Cluster, Event, Node, assert_frames_pass_both_ways};

/// Skips the test on a host that cannot listen on `address`, as one without IPv6 cannot.
fn cluster_on(address: &str, nodes: usize) -> Option<Cluster> {
    Cluster::on(address, nodes)
        .map_err(|cause| skip_test(format!("cannot listen on {address}: {cause}")))
        .ok()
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
    let Some(cluster) = cluster_on("[::1]:0", 2) else { return };
    let [a, b] = cluster.connected_pair();
    assert_frames_pass_both_ways([(0, &a), (1, &b)]);
}

#[test]
fn a_dual_stack_node_calls_and_answers_both_families_where_the_host_has_ipv6() {
    for loopback in ["127.0.0.1", "[::1]", "localhost"] {
        for dual_dials in [false, true] {
            let Some(dual) = cluster_on("[::]:0", 1) else { return };
            let bound = if loopback == "[::1]" { "[::1]:0" } else { "127.0.0.1:0" };
            let Some(single) = cluster_on(bound, 2) else { return };
            let (mut dual_settings, mut single_settings) = (single.settings(0), single.settings(1));
            let (caller, host, port) = if dual_dials {
                (&mut dual_settings, &mut single_settings, single.address(1).port())
            } else {
                (&mut single_settings, &mut dual_settings, dual.address(0).port())
            };
            caller.peers[0].address = format!("{loopback}:{port}");
            (host.peers, host.max_guests) = (Vec::new(), 1);

            let a = Node::start(dual.socket(0), dual_settings);
            let b = Node::start(single.socket(1), single_settings);
            assert_eq!((a.next_event(), b.next_event()), (Event::Connected(1), Event::Connected(0)));
            assert_frames_pass_both_ways([(0, &a), (1, &b)]);
        }
    }
}
