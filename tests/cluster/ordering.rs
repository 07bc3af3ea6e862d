//! With nothing going wrong, every node has the same log.

use std::collections::BTreeSet;

use futures_util::future::join_all;
use sheaf_client::{Batch, TxHash};

use crate::support::{Cluster, PATIENCE, Run, assert_one_log_holds, commit, commit_through_each};

async fn all_transactions_commit_once_in_one_order(options: &[&str]) {
    let cluster = Cluster::up(options);
    let nodes = cluster.nodes();
    let mut acknowledged = Vec::new();
    for round in ["first", "second", "third"] {
        acknowledged.extend(commit_through_each(&nodes, round, 10).await);
    }

    let log = assert_one_log_holds(&nodes, &acknowledged).await;
    assert_eq!(log.len(), 30 * nodes.len());
    assert!(acknowledged.iter().all(|committed| !committed.duplicate));
    let proposers: BTreeSet<_> = log.iter().map(|entry| entry.proposer.clone()).collect();
    assert_eq!(proposers, (0..nodes.len()).map(|node| format!("node{node}")).collect());
    assert_eq!(cluster.localnet(&["verify"]).json()["consistent"], true);
}

#[tokio::test(flavor = "multi_thread")]
async fn transactions_sent_to_all_four_nodes_appear_once_each_in_one_order() {
    all_transactions_commit_once_in_one_order(&[]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_sequential_protocol_gives_one_order() {
    all_transactions_commit_once_in_one_order(&["--set", "pipeline_depth=1"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_basic_variant_gives_one_order() {
    all_transactions_commit_once_in_one_order(&["--set", "variant=basic"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lone_validator_commits() {
    all_transactions_commit_once_in_one_order(&["--nodes", "1"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_transaction_sent_to_all_four_nodes_commits_once() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();

    let mut answers = join_all(nodes.iter().map(|node| commit(node, "shared=1"))).await;
    assert!(answers.iter().all(|answer| (answer.index, answer.hash) == (0, TxHash::of("shared=1"))));
    assert_eq!(answers.iter().filter(|answer| !answer.duplicate).count(), 1, "{answers:?}");

    let late = commit(&nodes[2], "shared=1").await;
    assert_eq!((late.index, late.duplicate), (0, true));

    // A second copy in any lane would come before that lane's marker.
    answers.extend(commit_through_each(&nodes, "marker", 1).await);
    assert_eq!(assert_one_log_holds(&nodes, &answers).await.len(), 1 + nodes.len());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_largest_transactions_arrive_intact() {
    let cluster = Cluster::up(&["--app", "none"]);
    let nodes = cluster.nodes();
    let mut random = fastrand::Rng::with_seed(1);
    let txs: Vec<Vec<u8>> = (0..6).map(|_| (0..1 << 20).map(|_| random.u8(..)).collect()).collect();

    let acknowledged = nodes[0].submit_batch_and_wait(Batch::from_iter(&txs), PATIENCE).await.unwrap();

    let log = assert_one_log_holds(&nodes, &acknowledged).await;
    assert!(log.iter().map(|entry| &entry.tx).eq(&txs), "the log is not the batch");
}
