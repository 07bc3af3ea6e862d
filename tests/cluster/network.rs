//! Partitions, delay and loss between the nodes.

use std::time::{Duration, Instant};

use serde_json::json;
use sheaf_client::{Client, ErrorCode, TxHash};

use crate::support::{
    Cluster, Run, assert_one_log_holds, commit, commit_through_each, eventually, metric, sheaf_path, until,
};

async fn assert_stuck(node: &Client, tx: &'static str) {
    let outcome = node.submit_and_wait(tx, Duration::from_secs(2)).await;
    assert_eq!(outcome.unwrap_err().code(), Some(ErrorCode::Timeout), "{tx}");
}

async fn until_peers_are(nodes: &[Client], counts: [u64; 4]) {
    for (node, count) in nodes.iter().zip(counts) {
        let what = format!("{count} peers at {}", node.url());
        until(what, async || node.status().await.unwrap().peers == count).await;
    }
}

async fn until_committed(node: &Client, tx: &str) {
    eventually(tx, async || node.tx(&TxHash::of(tx)).await.unwrap()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_side_with_a_quorum_goes_on_and_the_other_catches_up() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 3).await;

    assert_eq!(cluster.localnet(&["partition", "node0"]).json(), json!({ "partition": ["node0"] }));
    acknowledged.extend(commit_through_each(&nodes[1..], "majority", 5).await);
    // A restart is no way round it.
    cluster.kill(0);
    cluster.start(0);
    assert_stuck(&nodes[0], "alone=1").await;
    until_peers_are(&nodes, [0, 2, 2, 2]).await;
    assert_eq!(nodes[0].kv("majority-0-0").await.unwrap(), None);
    assert_eq!(nodes[1].kv("alone").await.unwrap(), None);
    assert!(cluster.localnet(&["status"]).succeeds().contains("node0 off from node1, node2, node3"));
    cluster.localnet(&["up", "--detach"]).fails_saying(&["partition", "localnet heal"]);

    assert_eq!(cluster.localnet(&["heal"]).json(), json!({ "partition": [] }));
    until_committed(&nodes[1], "alone=1").await;
    acknowledged.extend(commit_through_each(&nodes, "after", 3).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_quorum_on_either_side_nothing_commits_until_it_heals() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 3).await;

    cluster.localnet(&["partition", "node0,node1"]).succeeds();
    tokio::join!(assert_stuck(&nodes[0], "left=1"), assert_stuck(&nodes[2], "right=1"));
    until_peers_are(&nodes, [1; 4]).await;

    cluster.localnet(&["heal"]).succeeds();
    until_committed(&nodes[3], "left=1").await;
    until_committed(&nodes[1], "right=1").await;
    acknowledged.extend(commit_through_each(&nodes, "after", 3).await);
    assert_one_log_holds(&nodes, &acknowledged).await;

    cluster.localnet(&["partition", "node9"]).fails_saying(&["no node `node9`"]);
    cluster.localnet(&["partition", "node0,node1,node2,node3"]).fails_saying(&["every node"]);
    cluster.localnet(&["partition", "node1,node2"]).succeeds();
    cluster.localnet(&["down"]).succeeds();
    cluster.localnet(&["partition", "node0"]).fails_saying(&["is down", "localnet up"]);
    cluster.bring_up(&[]);
    assert_eq!(cluster.localnet(&["status"]).json()["partition"], json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_and_lossy_network_delays_commits_and_loses_none() {
    let cluster = Cluster::up(&["--latency", "50ms", "--jitter", "10ms", "--loss", "3%"]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 10).await;
    cluster.localnet(&["down"]).succeeds();
    cluster.localnet(&["up", "--loss", "1%"]).fails_saying(&["3% loss, not", "1% loss"]);
    cluster.localnet(&["up"]).arg("--node-bin").arg(sheaf_path()).fails_saying(&["created with faults"]);
    cluster
        .localnet(&["start", "node0"])
        .arg("--node-bin")
        .arg(sheaf_path())
        .fails_saying(&["created with faults"]);
    cluster.bring_up(&["--jitter", "10ms"]);

    for (number, node) in nodes.iter().enumerate() {
        let began = Instant::now();
        acknowledged.push(commit(node, format!("timed-{number}=1")).await);
        // The block, and then two rounds of votes.
        assert!(began.elapsed() >= 3 * Duration::from_millis(40), "{:?}", began.elapsed());
    }
    let lost = r#"sheaf_net_lost_packets_total{peer="node1"}"#;
    until("QUIC to lose packets", async || {
        acknowledged.extend(commit_through_each(&nodes, &format!("lossy{}", acknowledged.len()), 3).await);
        metric(&nodes[0], lost).await >= 10
    })
    .await;

    assert_one_log_holds(&nodes, &acknowledged).await;
    let faults = json!({ "latency": "50ms", "jitter": "10ms", "loss_percent": 3.0, "byzantine": {} });
    assert_eq!(cluster.localnet(&["status"]).json()["faults"], faults);
}

#[test]
fn faults_that_make_no_sense_are_refused_and_create_nothing() {
    let (cluster, sheaf) = (Cluster::planned(), sheaf_path());
    let sheaf = sheaf.to_str().unwrap();
    let cases: [(&[&str], &str); 12] = [
        (&["--loss", "0.1"], "such as 1%"),
        (&["--loss", "100%"], "under 100"),
        (&["--jitter", "5ms"], "--latency at least as large"),
        (&["--latency", "2s"], "over 500ms"),
        (&["--byzantine", "node3"], "NODE=BEHAVIOUR"),
        (&["--byzantine", "node3=sulk"], "equivocate, withhold"),
        (&["--byzantine", "node4=spoil"], "node0 to node3"),
        (&["--byzantine", "node3=spoil", "--byzantine", "node3=censor"], "one behaviour"),
        (&["--byzantine", "node2=spoil", "--byzantine", "node3=spoil"], "2 of 4 stake"),
        (&["--byzantine", "node0=spoil", "--stakes", "2,2,1,1"], "2 of 6 stake"),
        (&["--byzantine", "node3=spoil", "--node-bin", sheaf], "no code for"),
        (&["--latency", "5ms", "--node-bin", sheaf], "no code for"),
    ];
    for (options, complaint) in cases {
        cluster.localnet(&["up", "--detach"]).args(options).fails_saying(&[complaint]);
        assert!(!cluster.dir().exists(), "{options:?}");
    }

    cluster.bring_up(&["--nodes", "2", "--node-bin", sheaf]);
    cluster.localnet(&["partition", "node0"]).fails_saying(&["without --node-bin"]);
    cluster.localnet(&["bench", "--loss", "1%", "--node-bin", sheaf]).fails_saying(&["no code for"]);
}
