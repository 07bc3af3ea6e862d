use prometheus::Registry;
use sheaf_net::{NetError, Network, Settings};

use crate::harness::{Cluster, wait_until};

/// Tries each end as the odd one and each as the only dialler, as the roles take different paths.
fn assert_both_ends_report(reason: &str, spoil: fn(&mut Settings)) {
    for (odd, dialler) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        let cluster = Cluster::new(2);
        let nodes = [0, 1].map(|id| {
            cluster.start_with(id, |settings| {
                if id == odd {
                    spoil(settings);
                }
                if id != dialler {
                    settings.peers[0].address.clear();
                }
            })
        });
        let series = format!("refusals_total{{reason=\"{reason}\"}}");
        wait_until(|| nodes.iter().all(|node| node.metric(&series) > 0));
        for node in &nodes {
            assert_eq!(node.events.try_recv().ok(), None);
        }
    }
}

#[test]
fn a_wrong_identity_key_is_refused() {
    assert_both_ends_report("identity", |settings| settings.identity_seed = [99; 32]);
}

#[test]
fn another_genesis_is_refused() {
    assert_both_ends_report("genesis", |settings| settings.genesis_hash = [8; 32]);
}

#[test]
fn another_protocol_version_is_refused() {
    assert_both_ends_report("version", |settings| settings.protocol_version = 2);
}

#[test]
fn one_validator_at_the_address_of_another_is_not_taken_for_it() {
    let cluster = Cluster::new(3);
    let misled = cluster.start_with(0, |settings| settings.peers[1].address = cluster.address(1).to_string());
    let _other = cluster.start(1);
    wait_until(|| misled.metric(r#"refusals_total{reason="identity"}"#) > 0 && misled.metric("peers") > 0);
    assert_eq!(misled.network.connected_peers(), [1]);
}

#[test]
fn contradictory_settings_are_refused() {
    let cluster = Cluster::new(3);
    let spoilers: [fn(&mut Settings); 3] = [
        |settings| settings.peers[0].id = settings.me,
        |settings| settings.peers[0].identity_key = settings.peers[1].identity_key,
        |settings| settings.limits.sync = 0,
    ];
    for spoil in spoilers {
        let mut settings = cluster.settings(0);
        spoil(&mut settings);
        assert!(matches!(
            Network::new(cluster.socket(0), settings, &Registry::new()),
            Err(NetError::Settings(_))
        ));
    }
}
