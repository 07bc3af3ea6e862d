use prometheus::Registry;
use sheaf_net::{NetError, Network, Settings};

use crate::harness::{Cluster, Node, NodeId, key, seed, wait_until};

/// Every pair of the odd end and the only dialler, as the roles take different paths.
const EVERY_ROLE: [(NodeId, NodeId); 4] = [(0, 0), (0, 1), (1, 0), (1, 1)];

fn start_pair((odd, dialler): (NodeId, NodeId), as_guest: bool, spoil: fn(&mut Settings)) -> [Node; 2] {
    let cluster = Cluster::new(2);
    [0, 1].map(|id| {
        cluster.start_with(id, |settings| {
            if id != dialler && as_guest {
                (settings.peers, settings.max_guests) = (Vec::new(), 1);
            } else if id != dialler {
                settings.peers[0].address.clear();
            }
            if id == odd {
                spoil(settings);
            }
        })
    })
}

fn assert_both_ends_report(nodes: &[Node; 2], reason: &str, words: &str) {
    let series = format!("refusals_total{{reason=\"{reason}\"}}");
    wait_until(|| nodes.iter().all(|node| node.metric(&series) > 0));
    for node in nodes {
        assert_eq!(node.log.lines_with(words).len(), 1, "{:?}", node.log.lines_with(""));
        assert_eq!(node.events.try_recv().ok(), None);
    }
}

#[test]
fn a_wrong_identity_key_is_refused() {
    for (odd, dialler) in EVERY_ROLE {
        let nodes = start_pair((odd, dialler), false, |settings| settings.identity_seed = seed(99));
        if odd == dialler {
            assert_both_ends_report(&nodes, "full", "the caller's key is not listed");
        } else {
            assert_both_ends_report(&nodes, "identity", "is not the one that the dialling node lists");
        }
    }
}

#[test]
fn another_genesis_is_refused_from_a_listed_peer_or_a_guest() {
    for roles in EVERY_ROLE {
        for as_guest in [false, true] {
            let nodes = start_pair(roles, as_guest, |settings| settings.genesis_hash = [8; 32]);
            assert_both_ends_report(&nodes, "genesis", "genesis hashes");
        }
    }
}

#[test]
fn another_protocol_version_is_refused_from_a_listed_peer_or_a_guest() {
    for roles in EVERY_ROLE {
        for as_guest in [false, true] {
            let nodes = start_pair(roles, as_guest, |settings| settings.protocol_version = 2);
            assert_both_ends_report(&nodes, "version", "protocol versions");
        }
    }
}

#[test]
fn one_validator_at_the_address_of_another_is_not_taken_for_it() {
    let cluster = Cluster::new(3);
    let misled = cluster.start_with(0, |settings| settings.peers[1].address = cluster.address(1).to_string());
    let _other = cluster.start(1);
    wait_until(|| misled.metric(r#"refusals_total{reason="identity"}"#) > 0 && misled.metric("peers") > 0);
    assert_eq!(misled.network.connected_peers(), [key(1)]);
}

#[test]
fn a_limit_out_of_range_is_refused() {
    let cluster = Cluster::new(1);
    for limit in [0, usize::MAX] {
        let mut settings = cluster.settings(0);
        settings.limits.sync = limit;
        assert!(matches!(
            Network::new(cluster.socket(0), settings, &Registry::new()),
            Err(NetError::Settings(_))
        ));
    }
}
