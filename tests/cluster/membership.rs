//! `localnet add` and `remove`, and what `status` and `verify` make of the result.

use serde_json::{Value, json};

use crate::support::{
    Cluster, Load, Run, assert_one_log_holds, commit, commit_through_each, is_running, until,
};

fn roles(cluster: &Cluster) -> Value {
    let status = cluster.localnet(&["status"]).json();
    status["nodes"].as_array().unwrap().iter().map(|node| json!([node["name"], node["role"]])).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn an_observer_forwards_transactions_and_becomes_a_validator_without_a_restart() {
    let cluster = Cluster::up(&["--nodes", "1", "--set", "guardian=process"]);
    let mut acknowledged = commit_through_each(&cluster.nodes(), "before", 3).await;

    let observer = cluster.add(&["--observer", "--stake", "3"]);
    assert_eq!(roles(&cluster), json!([["node0", "validator"], ["node1", "observer"]]));
    acknowledged.push(commit(&observer, "forwarded=1").await);
    let pids = cluster.pids();

    assert_eq!(cluster.localnet(&["add", "node1"]).json()["effective_epoch"], 1);
    assert_eq!(roles(&cluster), json!([["node0", "validator"], ["node1", "validator"]]));
    assert_eq!(cluster.pids(), pids);
    assert_eq!(cluster.localnet(&["add", "node1"]).json()["effective_epoch"], Value::Null);

    // Its stake is a quorum by itself.
    cluster.kill(0);
    acknowledged.push(commit(&observer, "proposed=1").await);
    let log = assert_one_log_holds(&[observer], &acknowledged).await;
    assert!(log[3..].iter().map(|entry| &entry.proposer).eq(["node0", "node1"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_node_stays_down_and_can_return() {
    let cluster = Cluster::up(&["--nodes", "2", "--set", "guardian=process"]);
    let (nodes, record) = (cluster.nodes(), cluster.record(0));
    let mut acknowledged = commit_through_each(&nodes, "before", 2).await;

    cluster.remove(0);
    assert!(!["pid", "guardian_pid"].iter().any(|pid| is_running(record[pid].as_u64().unwrap() as u32)));
    cluster.localnet(&["remove", "node1"]).fails_saying(&["last validator"]);
    cluster.localnet(&["down"]).succeeds();
    cluster.bring_up(&[]);
    assert_eq!(roles(&cluster), json!([["node1", "validator"]]));
    assert_eq!(cluster.localnet(&["status"]).json()["removed"], json!(["node0"]));
    acknowledged.push(commit(&nodes[1], "meanwhile=1").await);

    cluster.add(&["node0"]);
    assert_eq!(roles(&cluster), json!([["node0", "validator"], ["node1", "validator"]]));
    acknowledged.extend(commit_through_each(&nodes, "after", 2).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
    cluster.verify();
}

#[test]
fn a_change_that_could_not_work_is_refused_and_leaves_nothing_behind() {
    let cluster = Cluster::up(&[]);
    cluster.kill(3);
    let before = cluster.manifest();
    let cases: [(&[&str], &str); 8] = [
        (&["add", "node9"], "no node `node9`"),
        (&["remove", "node9"], "no node `node9`"),
        (&["add", "--set", "pipeline_depth=1"], "sheaf params set"),
        (&["add", "--set", "retain_epoch=1"], "retain_epochs"),
        (&["add", "--set", "guardian=none"], "--observer"),
        (&["add", "--byzantine", "equivocate", "--stake", "2"], "a third or more"),
        (&["add", "node0", "--stake", "2"], "sheaf validator set-stake"),
        (&["remove", "node0"], "`localnet start` for node3"),
    ];
    for (command, complaint) in cases {
        cluster.localnet(command).fails_saying(&[complaint]);
        assert_eq!(cluster.manifest(), before, "{command:?}");
        assert!(!cluster.dir().join("node4").exists(), "{command:?}");
    }
    cluster.kill(2);
    cluster.localnet(&["add"]).fails_saying(&["hold 2 of 4 stake", "node2, node3"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_compares_what_pruned_and_restored_nodes_still_hold() {
    let settings = ["--set", "epoch_duration=500ms", "--set", "retain_epochs=2", "--set", "dedup_window=1s"];
    let cluster = Cluster::up(&[&["--nodes", "2"], &settings[..]].concat());
    let nodes = cluster.nodes();
    let load = Load::on(&nodes);
    for node in &nodes {
        until("the log's start to be pruned", async || node.log(0, 1).await.is_err()).await;
    }
    cluster.add(&["--observer", "--set", "retain_epochs=100"]);

    // The validators go on pruning while they are read.
    let report = cluster.verify();
    load.finish().await;

    for node in report["nodes"].as_array().unwrap() {
        assert!(node["first_index"].as_u64().unwrap() > 0 && node["epoch"].as_u64().unwrap() > 1, "{report}");
    }
}
