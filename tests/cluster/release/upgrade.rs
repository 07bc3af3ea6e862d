//! A rolling upgrade of a network under load.

use super::contents::assert_values_follow;
use super::released_cluster;
use crate::support::{
    Load, Run, assert_one_log_holds, epoch_of, sheaf, sheaf_path, until_epoch, until_signing,
};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn each_node_is_upgraded_in_turn_under_load_and_every_mix_commits_through_an_epoch_change() {
    let cluster = released_cluster(&["epoch_duration=2s", "retain_epochs=0"]);
    let nodes = cluster.nodes();
    let switch_features_on = || {
        let features = r#"features=["chained_forwarding","steady_dedup_window","deferred_lanes","guarded_handover","unanimous_round","aligned_arrivals"]"#;
        let mut command = sheaf(&["params", "set", features, "--now", "--node", nodes[0].url()]);
        command.args(
            (0..3).map(|node| format!("--operator-key={}/operator.json", cluster.home(node).display())),
        );
        command
    };
    let load = Load::on(&nodes);
    load.goes_on().await;

    // With two of each, every quorum has a released node and a current one in it.
    for upgraded in 0..nodes.len() {
        if upgraded == 2 {
            switch_features_on().fails_saying(&["a quorum is 3", "node2 (version 0.1.0)"]);
        }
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

    let effective = switch_features_on().json()["effective_epoch"].as_u64().unwrap();
    until_epoch(&nodes, effective).await;
    assert_eq!(nodes[3].charters().await.unwrap().current.parameters.features.len(), 6);
    let mut committed = load.finish().await.committed;

    // Now that the nodes drain, the next upgrade loses nothing that they have accepted.
    let load = Load::on(&nodes);
    for (number, node) in nodes.iter().enumerate() {
        load.goes_on().await;
        cluster.stop(number);
        cluster.start_on(number, &sheaf_path());
        sheaf(&["status", "--wait", "validator", "--node", node.url()]).succeeds();
    }
    let receipts = load.finish().await;
    receipts.assert_accepted_commit_once(&nodes[0]).await;
    committed.extend(receipts.committed);

    let log = assert_one_log_holds(&nodes, &committed).await;
    for node in &nodes {
        assert_values_follow(node, &log).await;
        assert_eq!(node.evidence().await.unwrap(), []);
    }
    cluster.verify();
}
