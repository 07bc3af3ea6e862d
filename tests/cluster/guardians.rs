//! Guardians that run as processes of their own, and that crash or lose their records.

use std::fs;
use std::path::PathBuf;

use sheaf_client::Client;

use crate::support::{
    Background, Cluster, Run, assert_one_log_holds, commit, commit_through_each, sheaf, until_epoch,
    until_not_signing, until_signing,
};

const SEPARATE: [&str; 2] = ["--set", "guardian=process"];

fn record_of(cluster: &Cluster, node: usize) -> PathBuf {
    cluster.home(node).join("guardian/safety.dat")
}

/// With node 0 gone, nothing commits unless each of the others signs.
async fn assert_the_last_three_sign(cluster: &Cluster) {
    let nodes = &cluster.nodes()[1..];
    cluster.kill(0);
    assert_one_log_holds(nodes, &commit_through_each(nodes, "needed", 2).await).await;
    for node in nodes {
        assert_eq!(node.evidence().await.unwrap(), []);
    }
}

/// Commits in one slot after another.
async fn go_on(node: &Client, label: &str) {
    for number in 0..5 {
        commit(node, format!("{label}={number}")).await;
    }
}

fn end_epoch(cluster: &Cluster) {
    let mut command = sheaf(&["validator", "set-stake", "node0", "1", "--now"]);
    command.args(["--node", cluster.nodes()[0].url()]);
    for operator in 0..3 {
        command.arg("--operator-key").arg(cluster.home(operator).join("operator.json"));
    }
    command.succeeds();
}

/// Runs `sheaf guardian recover` for node 3's stopped guardian, and sees the validator back in the next epoch.
async fn recover(cluster: &Cluster) {
    let nodes = cluster.nodes();
    sheaf(&["guardian", "recover", "--node", nodes[0].url(), "--home"]).arg(cluster.home(3)).succeeds();
    cluster.start(3);
    until_not_signing(&nodes[3], "after a recovery").await;
    go_on(&nodes[0], "recovering").await;
    until_not_signing(&nodes[3], "after a recovery").await;

    end_epoch(cluster);
    until_signing(&nodes[3]).await;
    assert_the_last_three_sign(cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_with_a_separate_guardian_needs_no_signing_key() {
    let cluster = Cluster::up(&SEPARATE);
    let (home, elsewhere) = (cluster.home(3), cluster.scratch().join("guardian-home"));
    cluster.stop(3);
    cluster.localnet(&["stop", "node3-guardian"]).succeeds();
    // The node has only the UDP port of this number.
    let address = cluster.record(3)["p2p"].as_str().unwrap().to_owned();
    sheaf(&["guardian", "split", "--address", &address, "--home"])
        .arg(&home)
        .arg("--out")
        .arg(&elsewhere)
        .succeeds();
    assert!(!home.join("guardian").exists());

    let mut run = sheaf(&["guardian", "run", "--home"]);
    let _guardian = Background::spawn(run.arg(&elsewhere), &cluster.scratch().join("guardian.log"));
    cluster.start(3);

    end_epoch(&cluster);
    assert_the_last_three_sign(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn with_its_guardian_killed_a_node_follows_the_chain_and_then_signs_again() {
    let cluster = Cluster::up(&SEPARATE);
    let (nodes, pids) = (cluster.nodes(), cluster.pids());
    commit_through_each(&nodes, "before", 2).await;

    cluster.localnet(&["stop", "node3-guardian", "--kill"]).succeeds();
    until_not_signing(&nodes[3], "guardian").await;
    assert!(cluster.localnet(&["status"]).succeeds().contains("node3 is not signing"));
    // The guardian comes back to an epoch that it has not heard of.
    end_epoch(&cluster);
    until_epoch(&nodes, 1).await;
    assert_one_log_holds(&nodes, &commit_through_each(&nodes[..3], "meanwhile", 2).await).await;

    cluster.localnet(&["start", "node3-guardian"]).succeeds();
    until_signing(&nodes[3]).await;
    assert_eq!(cluster.pids(), pids);
    assert_the_last_three_sign(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guardian_restored_from_an_old_backup_is_noticed_and_signs_only_after_recovery() {
    let cluster = Cluster::up(&SEPARATE);
    let nodes = cluster.nodes();
    cluster.localnet(&["stop", "node3-guardian"]).succeeds();
    let backup = fs::read(record_of(&cluster, 3)).unwrap();
    cluster.localnet(&["start", "node3-guardian"]).succeeds();
    until_signing(&nodes[3]).await;
    go_on(&nodes[3], "since-the-backup").await;

    cluster.localnet(&["stop", "node3-guardian"]).succeeds();
    fs::write(record_of(&cluster, 3), backup).unwrap();
    cluster.localnet(&["start", "node3-guardian"]).succeeds();

    assert!(until_not_signing(&nodes[3], "old backup").await.contains("sheaf guardian recover"));
    assert_one_log_holds(&nodes, &[commit(&nodes[0], "meanwhile=1").await]).await;
    cluster.stop(3);
    cluster.localnet(&["stop", "node3-guardian"]).succeeds();
    recover(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn lost_safety_data_is_refused_until_it_is_recovered() {
    let cluster = Cluster::up(&SEPARATE);
    commit_through_each(&cluster.nodes(), "before", 2).await;
    cluster.localnet(&["stop", "node3-guardian", "--kill"]).succeeds();
    fs::remove_file(record_of(&cluster, 3)).unwrap();

    let complaint = ["node3-guardian did not start", "safety.dat", "sheaf guardian recover"];
    cluster.localnet(&["start", "node3-guardian"]).fails_saying(&complaint);
    assert!(!record_of(&cluster, 3).exists());

    recover(&cluster).await;
}
