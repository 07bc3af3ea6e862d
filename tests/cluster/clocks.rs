//! `localnet clock`.

use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;

use crate::support::{Cluster, Run, commit};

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
