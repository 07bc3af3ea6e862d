use sheaf_net::Peer;

use crate::harness::{Cluster, Event, assert_frames_pass_both_ways, key, seed};

#[test]
fn a_new_key_closes_the_connection_and_connects_again_whichever_end_dials() {
    for rotator_dials in [true, false] {
        let cluster = Cluster::new(2);
        let rotated = Peer { identity_key: key(9), ..cluster.peer(0) };
        let (rotator, other) = if rotator_dials {
            (cluster.start(0), cluster.start_host(1, 2))
        } else {
            (cluster.start_host(0, 1), cluster.start(1))
        };
        assert_eq!((rotator.next_event(), other.next_event()), (Event::Connected(1), Event::Connected(0)));

        rotator.network.set_identity(seed(9)).unwrap();
        assert_eq!(rotator.next_event(), Event::Disconnected(1));
        if !rotator_dials {
            other.network.set_peers(vec![cluster.peer(0), rotated]);
        }
        assert_eq!(rotator.next_event(), Event::Connected(1));
        // Events for different keys have no order.
        let events = [other.next_event(), other.next_event()];
        assert!(events.contains(&Event::Disconnected(0)) && events.contains(&Event::Connected(9)));
        assert_frames_pass_both_ways([(9, &rotator), (1, &other)]);
        assert_eq!(other.log.lines_with("changed its identity key").len(), 1);
    }
}

#[test]
fn the_same_key_again_changes_nothing() {
    let cluster = Cluster::new(2);
    let [a, b] = cluster.connected_pair();
    a.network.set_identity(seed(0)).unwrap();
    assert_frames_pass_both_ways([(0, &a), (1, &b)]);
    assert_eq!((a.events.try_recv().ok(), b.events.try_recv().ok()), (None, None));
}

#[test]
fn a_key_that_was_skipped_as_its_own_is_dialled_once_the_node_has_another() {
    let cluster = Cluster::new(2);
    let _heir = cluster.start_host(1, 1);
    let node = cluster.start_with(0, |settings| settings.identity_seed = seed(1));
    node.network.set_identity(seed(0)).unwrap();
    assert_eq!(node.next_event(), Event::Connected(1));
}
