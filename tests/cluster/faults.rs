//! Nodes crash, restart and lose their disks.

use std::fs;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sheaf_client::{Batch, Client, Committed, Error, ErrorCode, TxHash};
use tokio::task::JoinSet;

use crate::support::{
    Background, Cluster, PATIENCE, Run, assert_one_log_holds, commit, commit_through_each, eventually,
    sheaf_path, until,
};

#[tokio::test(flavor = "multi_thread")]
async fn with_one_node_killed_the_rest_go_on_and_it_catches_up() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 5).await;

    cluster.kill(3);
    assert!(matches!(nodes[3].status().await, Err(Error::Unreachable { .. } | Error::NoAnswer { .. })));
    // One after another, to leave it further behind than the pipeline is deep.
    for round in 0..40 {
        acknowledged.extend(commit_through_each(&nodes[..3], &format!("without{round}"), 2).await);
    }
    cluster.start(3);
    assert_one_log_holds(&nodes, &acknowledged).await;
    assert_eq!(nodes[3].kv("without39-0-1").await.unwrap().unwrap(), b"1");

    // With another node gone, nothing commits unless the returned one votes.
    cluster.kill(0);
    acknowledged.extend(commit_through_each(&nodes[1..], "after", 5).await);
    assert_one_log_holds(&nodes[1..], &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn killing_all_four_under_load_loses_nothing_acknowledged() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let acknowledged = Arc::new(Mutex::new(Vec::new()));

    for round in 0..3 {
        let goal = acknowledged.lock().unwrap().len() + 2000;
        let mut senders = JoinSet::new();
        for (sender, node) in nodes.iter().cycle().take(16).enumerate() {
            senders.spawn(send_until_cut_off(
                node.clone(),
                format!("{round}-{sender}"),
                acknowledged.clone(),
            ));
        }
        until("the load to commit", async || acknowledged.lock().unwrap().len() >= goal).await;

        cluster.kill_all_at_once().await;
        senders.join_all().await;
        cluster.bring_up(&[]);
    }

    let mut acknowledged = acknowledged.lock().unwrap().clone();
    acknowledged.extend(commit_through_each(&nodes, "after", 1).await);
    let log = assert_one_log_holds(&nodes, &acknowledged).await;
    for entry in log.iter().step_by(100) {
        let (key, value) = str::from_utf8(&entry.tx).unwrap().split_once('=').unwrap();
        for node in &nodes {
            assert_eq!(
                node.kv(key).await.unwrap().as_deref(),
                Some(value.as_bytes()),
                "{key} at {}",
                node.url()
            );
        }
    }
}

async fn send_until_cut_off(node: Client, label: String, acknowledged: Arc<Mutex<Vec<Committed>>>) {
    for batch in 0.. {
        let txs: Batch = (0..20).map(|number| format!("{label}-{batch}-{number}={number:0200}")).collect();
        match node.submit_batch_and_wait(txs, PATIENCE).await {
            Ok(results) => acknowledged.lock().unwrap().extend(results),
            Err(Error::NoAnswer { .. } | Error::Unreachable { .. }) => return,
            Err(error) => panic!("{error}"),
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quorum_is_counted_in_stake_and_not_in_nodes() {
    let cluster = Cluster::up(&["--stakes", "5,3,1,1"]);
    let nodes = cluster.nodes();

    cluster.kill(2);
    cluster.kill(3);
    let mut acknowledged = commit_through_each(&nodes[..2], "eight-tenths", 5).await;

    cluster.start(2);
    cluster.start(3);
    assert_one_log_holds(&nodes, &acknowledged).await;
    cluster.kill(0);
    let stuck = nodes[1].submit_and_wait("five-tenths=1", Duration::from_secs(2)).await;
    assert_eq!(stuck.unwrap_err().code(), Some(ErrorCode::Timeout));

    cluster.start(0);
    let hash = TxHash::of("five-tenths=1");
    eventually("the accepted transaction to commit", async || nodes[1].tx(&hash).await.unwrap()).await;
    acknowledged.push(commit(&nodes[0], "all=1").await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_database_was_wiped_catches_up_and_proposes_again() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 20).await;

    cluster.stop(1);
    fs::remove_dir_all(cluster.home(1).join("db")).unwrap();
    acknowledged.push(commit(&nodes[0], "meanwhile=1").await);
    cluster.start(1);

    assert_one_log_holds(&nodes, &acknowledged).await;
    assert_eq!(nodes[1].kv("before-1-7").await.unwrap().unwrap(), b"7");
    acknowledged.extend(commit_through_each(&nodes, "after", 5).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_without_its_safety_data_refuses_to_start() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 1).await;
    cluster.stop(2);
    let mut files = fs::read_dir(cluster.home(2).join("guardian")).unwrap().map(|file| file.unwrap());
    let safety_data = files.find(|file| file.file_name().to_string_lossy().starts_with("safety"));
    let (safety_data, kept) = (safety_data.unwrap().path(), cluster.scratch().join("kept"));
    let complaint = ["node2 did not start", safety_data.to_str().unwrap()];

    fs::rename(&safety_data, &kept).unwrap();
    cluster.localnet(&["start", "node2"]).fails_saying(&complaint);
    assert!(!safety_data.exists(), "the record of what was signed must not be made afresh");

    // Losing the database as well must not make it look like a new validator.
    fs::remove_dir_all(cluster.home(2).join("db")).unwrap();
    cluster.localnet(&["start", "node2"]).fails_saying(&complaint);

    fs::rename(&kept, &safety_data).unwrap();
    cluster.start(2);
    acknowledged.push(commit(&nodes[2], "after=1").await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_write_error_stops_the_node_cleanly_and_it_resumes_once_there_is_room() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    cluster.stop(3);
    // A limit on the size of files stands in for a full disk.
    let mut cramped = Command::new("sh");
    cramped
        .args(["-c", r#"trap '' XFSZ; ulimit -f 2048; exec "$0" run --home "$1""#])
        .arg(sheaf_path())
        .arg(cluster.home(3));
    let mut cramped = Background::spawn(&mut cramped, &cluster.scratch().join("cramped.log"));
    cramped.until_it_says("started").await;

    let mut acknowledged = Vec::new();
    for number in 0..4 {
        acknowledged.push(commit(&nodes[0], format!("key{number}={}", "x".repeat(900_000))).await);
    }
    assert_eq!(cramped.exit().await.code(), Some(1));
    assert!(cramped.output().contains("cannot write to the database"), "{}", cramped.output());

    cluster.start(3);
    assert_one_log_holds(&nodes, &acknowledged).await;
    assert_eq!(nodes[3].kv("key3").await.unwrap().unwrap().len(), 900_000);
}
