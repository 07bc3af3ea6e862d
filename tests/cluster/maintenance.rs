//! `sheaf snapshot` and `sheaf db`, on the homes of stopped nodes.

use std::fs;
use std::process::Command;

use sheaf_client::Client;

use crate::support::{Cluster, Http, Run, commit, epoch_of, sheaf, until, until_epoch, until_signing};

fn on(cluster: &Cluster, node: usize, args: &[&str]) -> Command {
    let mut command = sheaf(args);
    command.arg("--home").arg(cluster.home(node));
    command
}

fn up(retained_epochs: &str) -> Cluster {
    let settings = ["epoch_duration=1s", "pipeline_depth=4", "idle_interval=100ms", retained_epochs];
    Cluster::up(&settings.map(|setting| ["--set", setting]).concat())
}

async fn commit_in_a_new_epoch(nodes: &[Client], transaction: &str) {
    until_epoch(nodes, epoch_of(&nodes[0]).await + 1).await;
    commit(&nodes[0], transaction).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wiped_validator_starts_from_a_file_and_a_damaged_file_is_refused() {
    let cluster = up("retain_epochs=0");
    let nodes = cluster.nodes();
    commit(&nodes[0], "colour=red").await;
    commit_in_a_new_epoch(&nodes, "colour=green").await;
    commit_in_a_new_epoch(&nodes, "size=9").await;
    let file = cluster.scratch().join("the snapshot");
    on(&cluster, 3, &["snapshot", "export"]).arg(&file).fails_saying(&["in use", "stop the node"]);

    cluster.stop(3);
    let exported = on(&cluster, 3, &["snapshot", "export"]).arg(&file).json();
    on(&cluster, 3, &["snapshot", "export"]).arg(&file).fails_saying(&["exists"]);
    on(&cluster, 3, &["snapshot", "import"]).arg(&file).fails_saying(&["has reached epoch"]);
    fs::remove_dir_all(cluster.home(3).join("db")).unwrap();
    let (mut bytes, damaged) = (fs::read(&file).unwrap(), cluster.scratch().join("damaged"));
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(&damaged, bytes).unwrap();
    on(&cluster, 3, &["snapshot", "import"])
        .arg(&damaged)
        .fails_saying(&["application hash", "nothing has changed"]);
    let other = format!("0:{}", "ab".repeat(32));
    on(&cluster, 3, &["snapshot", "import", "--waypoint", &other])
        .arg(&file)
        .fails_saying(&["does not pass through the waypoint"]);
    let waypoint = exported["waypoint"].as_str().unwrap();
    assert_eq!(on(&cluster, 3, &["snapshot", "import", "--waypoint", waypoint]).arg(&file).json(), exported);
    on(&cluster, 3, &["db", "check"]).succeeds();

    cluster.start(3);
    until_signing(&nodes[3]).await;
    let receipt = commit(&nodes[3], "after=import").await;
    assert_eq!(nodes[3].kv("colour").await.unwrap().unwrap(), b"green");
    for pruned in ["GET /v1/log?from=0", "GET /v1/stream?from=0", "GET /v1/slot/1"] {
        let answer = Http::send(&nodes[3], pruned, &[], &[]);
        assert_eq!((answer.status, &answer.json()["error"]["first_index"]), (410, &exported["log_size"]));
    }
    sheaf(&["verify-tx", &receipt.hash.to_string(), "--waypoint", waypoint, "--node", nodes[3].url()])
        .succeeds();
    cluster.verify();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rollback_runs_the_log_again_and_leaves_the_guardian_alone() {
    let cluster = up("retain_epochs=100");
    let nodes = cluster.nodes();
    commit_in_a_new_epoch(&nodes, "colour=red").await;
    commit_in_a_new_epoch(&nodes, "colour=green").await;
    until("the value", async || nodes[3].kv("colour").await.unwrap().is_some_and(|value| value == b"green"))
        .await;
    cluster.kill(3);

    let safety_data = || fs::read(cluster.home(3).join("guardian/safety.dat")).unwrap();
    let (before, checked) = (safety_data(), on(&cluster, 3, &["db", "check"]).json());
    assert_eq!(checked["entries"], 2);
    on(&cluster, 3, &["db", "rollback", "--epoch", "999"]).fails_saying(&["keeps epochs 0 to"]);
    assert_eq!(on(&cluster, 3, &["db", "rollback"]).json()["epoch"], checked["epoch"]);
    assert_eq!(on(&cluster, 3, &["db", "rollback", "--epoch", "1"]).json()["log_size"], 0);
    assert!(safety_data() == before);
    assert_eq!(on(&cluster, 3, &["db", "check"]).json(), checked);

    cluster.start(3);
    until_signing(&nodes[3]).await;
    assert_eq!(nodes[3].kv("colour").await.unwrap().unwrap(), b"green");
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 2).await;
    cluster.stop(3);
    on(&cluster, 3, &["db", "check"]).succeeds();
}
