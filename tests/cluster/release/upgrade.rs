//! A rolling upgrade of a network under load.

use super::contents::assert_values_follow;
use super::released_cluster;
use crate::support::{Load, assert_one_log_holds, epoch_of, sheaf_path, until_epoch, until_signing};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn each_node_is_upgraded_in_turn_under_load_and_every_mix_commits_through_an_epoch_change() {
    let cluster = released_cluster(&["epoch_duration=2s", "retain_epochs=0"]);
    let nodes = cluster.nodes();
    let load = Load::on(&nodes);
    load.goes_on().await;

    // With two of each, every quorum has a released node and a current one in it.
    for upgraded in 0..nodes.len() {
        if upgraded % 2 == 0 {
            cluster.stop(upgraded);
        } else {
            cluster.kill(upgraded);
        }
        load.goes_on().await;
        cluster.start_on(upgraded, &sheaf_path());
        until_signing(&nodes[upgraded]).await;

        until_epoch(&nodes, epoch_of(&nodes[upgraded]).await + 1).await;
        load.goes_on().await;
        for node in &nodes {
            until_signing(node).await;
        }
    }

    let log = assert_one_log_holds(&nodes, &load.finish().await.committed).await;
    for node in &nodes {
        assert_values_follow(node, &log).await;
        assert_eq!(node.evidence().await.unwrap(), []);
    }
    cluster.verify();
}
