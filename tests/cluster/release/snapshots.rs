//! Snapshots that pass between the two builds, as files and over the network.

use std::fs;
use std::path::Path;

use sheaf_client::{Client, Entry};

use super::contents::{assert_values_follow, fill};
use super::{assert_reports_the_same, released, released_cluster, released_sheaf};
use crate::support::{
    Cluster, Run, assert_one_log_holds, commit, end_epoch, epoch_of, sheaf, sheaf_path, until, until_epoch,
    until_signing,
};

/// The window outlasts the test, so that each snapshot has ids in it.
const SETTINGS: [&str; 3] = ["retain_epochs=1", "idle_interval=100ms", "dedup_window=1h"];

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_file_from_the_release_imports_whole_and_this_build_exports_the_same_bytes() {
    let cluster = released_cluster(&SETTINGS);
    let (nodes, home) = (cluster.nodes(), cluster.home(3));
    let log = fill_two_epochs(&cluster, &nodes).await;
    cluster.localnet(&["down"]).succeeds();

    let [old, new] = ["released", "current"].map(|name| cluster.scratch().join(name));
    let exported = released_sheaf(&["snapshot", "export", "--home"]).args([&home, &old]).json();
    sheaf(&["snapshot", "export", "--home"]).args([&home, &new]).succeeds();
    assert!(fs::read(&old).unwrap() == fs::read(&new).unwrap(), "the two builds export different files");

    fs::remove_dir_all(home.join("db")).unwrap();
    assert_reports_the_same(&sheaf(&["snapshot", "import", "--home"]).args([&home, &old]).json(), &exported);
    sheaf(&["db", "check", "--home"]).arg(&home).succeeds();
    // Its peers are down, so all that it holds came from the file.
    cluster.start_on(3, &sheaf_path());
    assert_values_follow(&nodes[3], &log).await;

    cluster.bring_up(&[]);
    assert_restored_node_takes_part(&cluster, &log).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_current_node_restores_from_released_peers() {
    restore_from_peers(released_cluster(&SETTINGS), &sheaf_path()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_released_node_restores_from_current_peers() {
    let cluster = released_cluster(&SETTINGS);
    for peer in 0..3 {
        cluster.stop(peer);
        cluster.start_on(peer, &sheaf_path());
    }
    restore_from_peers(cluster, &released("sheaf")).await;
}

/// Keeps node 3 down until its peers have pruned what it lacks, and then starts it on `program`.
async fn restore_from_peers(cluster: Cluster, program: &Path) {
    cluster.kill(3);
    let nodes = cluster.nodes();
    let log = fill_two_epochs(&cluster, &nodes[..3]).await;
    for peer in &nodes[..3] {
        until("pruning", async || peer.status().await.unwrap().first_index > 0).await;
    }

    cluster.start_on(3, program);
    let node_log = || fs::read_to_string(cluster.home(3).join("node.log")).unwrap();
    until("a restored snapshot", async || node_log().contains("restored a snapshot")).await;
    until("readiness", async || nodes[3].ready().await.unwrap_or(false)).await;
    assert_values_follow(&nodes[3], &log).await;
    assert_restored_node_takes_part(&cluster, &log).await;
}

/// Returns the log, all of which is before the opening of the epoch that the nodes are then in.
async fn fill_two_epochs(cluster: &Cluster, nodes: &[Client]) -> Vec<Entry> {
    let mut receipts = fill(nodes, "first").await;
    next_epoch(cluster, nodes).await;
    receipts.extend(fill(nodes, "second").await);
    let log = assert_one_log_holds(nodes, &receipts).await;
    next_epoch(cluster, nodes).await;
    log
}

async fn next_epoch(cluster: &Cluster, nodes: &[Client]) {
    let epoch = epoch_of(&nodes[0]).await;
    end_epoch(sheaf(&[]), &nodes[0], (0..4).map(|node| cluster.home(node)));
    until_epoch(nodes, epoch + 1).await;
}

async fn assert_restored_node_takes_part(cluster: &Cluster, log: &[Entry]) {
    let nodes = cluster.nodes();
    until_signing(&nodes[3]).await;
    assert!(nodes[3].status().await.unwrap().first_index >= log.len() as u64);
    // Only the snapshot tells the restored node that this is a copy.
    let copy = commit(&nodes[3], &log[0].tx).await;
    assert_eq!((copy.duplicate, copy.index), (true, 0));

    // With node 0 gone, no epoch ends unless the restored node signs the same state as the others.
    cluster.kill(0);
    commit(&nodes[3], "after=the snapshot").await;
    next_epoch(cluster, &nodes[1..]).await;
    cluster.verify();
}
