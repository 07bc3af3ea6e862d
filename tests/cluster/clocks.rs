//! `localnet clock`.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;

use crate::support::{Cluster, Run, commit, epoch_of, eventually, until, until_epoch, until_well};

const HOUR_MS: u64 = 3_600_000;

#[tokio::test(flavor = "multi_thread")]
async fn a_wrong_clock_reaches_the_node_and_outlasts_a_restart_until_it_is_put_right() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    assert_eq!(
        cluster.localnet(&["clock", "--all", "-10min"]).json(),
        json!({ "clocks": { "node0": "-10m" } })
    );
    cluster.localnet(&["clock", "node0", "+1day"]).succeeds();
    cluster.localnet(&["down"]).succeeds();
    assert!(cluster.localnet(&["status"]).succeeds().contains("Clock: node0=+1day"));

    cluster.start(0);
    let receipt = commit(node, "a=1").await;
    let now_ms = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64;
    assert!(node.slot(receipt.slot).await.unwrap().unwrap().time_ms > now_ms + HOUR_MS);
    assert_eq!(cluster.localnet(&["clock", "node0", "0"]).json(), json!({ "clocks": {} }));

    cluster.localnet(&["clock", "node0", "1day"]).fails_saying(&["`1day`", "+1day or -10min"]);
    cluster.localnet(&["clock", "node0", "-99years"]).fails_saying(&["50 years"]);
    cluster.localnet(&["clock", "node7", "+1s"]).fails_saying(&["no node `node7`"]);
    cluster.localnet(&["clock", "node0", "--all", "+1s"]).fails_saying(&["a node or --all"]);
    cluster.localnet(&["clock", "+1s"]).fails_saying(&["a node or --all"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn checkpoints_epochs_and_pruning_go_on_when_every_clock_was_a_day_fast_and_is_put_right() {
    let cluster =
        Cluster::up(&["--set", "epoch_duration=2s", "--set", "retain_epochs=1", "--set", "features=[]"]);
    let nodes = cluster.nodes();
    cluster.localnet(&["clock", "--all", "+1day"]).succeeds();
    until("the warning", async || cluster.log(0).contains("s forward; block timestamps follow only")).await;
    let time_of = async |slot| nodes[0].slot(slot).await.unwrap().unwrap().time_ms;
    let before = time_of(commit(&nodes[0], "a=1").await.slot).await;

    // Only a node that starts believes its clock.
    cluster.localnet(&["down"]).succeeds();
    cluster.bring_up(&[]);
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 1).await;
    assert!(time_of(commit(&nodes[0], "a=2").await.slot).await > before + HOUR_MS);
    cluster.localnet(&["clock", "--all", "0"]).succeeds();
    cluster.stop(1);
    cluster.start(1);

    let receipt = commit(&nodes[0], "a=3").await;
    eventually("a proof", async || nodes[0].tx_proof(&receipt.hash).await.ok().flatten()).await;
    until("pruning", async || nodes[0].status().await.unwrap().first_index > receipt.index).await;
    until_well(&nodes[1]).await;
    until("the warning", async || cluster.log(1).contains("behind ledger time")).await;
}
