//! Relaying, both schemes for block ids, and evidence.

use std::fs;

use futures_util::future::join_all;
use sheaf_client::Batch;

use crate::support::{
    Cluster, Http, PATIENCE, Run, assert_one_log_holds, commit, commit_through_each, metric, sheaf, until,
};

const RELAYED_BLOCKS: &str = r#"sheaf_proposed_blocks_total{route="relay"}"#;

#[tokio::test(flavor = "multi_thread")]
async fn seven_relaying_nodes_commit_under_five_percent_loss() {
    let cluster = Cluster::up(&["--nodes", "7", "--loss", "5%", "--set", "dissemination=relay"]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "lossy", 2).await;
    acknowledged.push(commit(&nodes[6], vec![7; 100_000]).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
    for node in &nodes {
        assert!(
            metric(node, RELAYED_BLOCKS).await > 0 && metric(node, "sheaf_relayed_shreds_total").await > 0
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn double_ids_carry_blocks_of_several_sets_down_deep_trees_and_through_a_restart() {
    let settings = ["block_ids=double", "dissemination=relay", "relay_fan_out=2"];
    let options = settings.iter().flat_map(|setting| ["--set", setting]);
    let cluster = Cluster::up(&["--nodes", "5"].into_iter().chain(options).collect::<Vec<_>>());
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 2).await;

    cluster.kill(4);
    let large: Batch = (0..3).map(|number| vec![number; 900_000]).collect();
    acknowledged.extend(nodes[0].submit_batch_and_wait(large, PATIENCE).await.unwrap());
    cluster.start(4);

    acknowledged.extend(commit_through_each(&nodes, "after", 2).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn auto_is_the_default_and_relays_only_what_a_slow_uplink_would_hold_up() {
    let cluster = Cluster::up(&["--nodes", "7", "--set", "p2p.upload_rate=10MiB"]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "small", 1).await;
    acknowledged.push(commit(&nodes[0], vec![1; 1 << 20]).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
    assert_eq!(join_all(nodes.iter().map(|node| metric(node, RELAYED_BLOCKS))).await, [1, 0, 0, 0, 0, 0, 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn evidence_names_the_equivocator_survives_a_restart_and_convinces_a_third_party() {
    let cluster = Cluster::up(&["--byzantine", "node0=equivocate"]);
    let node = &cluster.nodes()[1];
    let mut serial = 0..;
    until("evidence of both kinds", async || {
        node.submit(format!("{}=1", serial.next().unwrap())).await.unwrap();
        let evidence = node.evidence().await.unwrap();
        ["block", "vote"].iter().all(|kind| evidence.iter().any(|item| item.kind == *kind))
    })
    .await;
    cluster.stop(0);
    let before = node.evidence().await.unwrap();
    assert!(before.iter().all(|item| item.validator == "node0"));
    cluster.kill(1);
    cluster.start(1);
    let after = node.evidence().await.unwrap();
    assert!(before.iter().all(|item| after.contains(item)) && after.len() <= 32);
    assert!(metric(node, r#"sheaf_evidence{kind="vote",validator="node0"}"#).await > 0);

    let check = || {
        let mut command = sheaf(&["evidence", "--genesis"]);
        command.arg(cluster.home(2).join("genesis.json"));
        command
    };
    assert!(check().args(["--node", node.url()]).succeeds().contains("node0 signed two versions of a block"));
    let (mut saved, file) =
        (Http::send(node, "GET /v1/evidence", &[], b"").json(), cluster.scratch().join("evidence.json"));
    let first = &mut saved["evidence"][0];
    let kind = first["kind"].as_str().unwrap().to_owned();
    first["validator"] = "node2".into();
    first["proof"][kind]["validator"] = 2.into();
    fs::write(&file, saved.to_string()).unwrap();
    check().arg("--file").arg(file).fails_saying(&["item 1 is no proof"]);
}
