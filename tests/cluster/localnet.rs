//! `localnet`'s own commands.

use std::fs;
use std::process::Command;

use serde_json::Value;
use sysinfo::Signal;

use crate::support::{
    Background, Cluster, Permit, Run, assert_one_log_holds, commit, commit_through_each, is_running,
    localnet_path, log_of, sheaf_path,
};

#[tokio::test(flavor = "multi_thread")]
async fn down_and_up_resume_the_same_chain_on_the_same_ports() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let mut acknowledged = commit_through_each(&nodes, "before", 5).await;
    let pids = cluster.pids();

    cluster.localnet(&["down"]).succeeds();
    assert!(pids.len() == 4 && !pids.into_iter().any(is_running));
    cluster.localnet(&["verify"]).fails_saying(&["0 of 4 nodes", "localnet up"]);
    let greeting = cluster.bring_up(&["--nodes", "4", "--node-bin", sheaf_path().to_str().unwrap()]);

    assert!(
        nodes.iter().all(|node| greeting.contains(node.url())) && greeting.contains("curl "),
        "{greeting}"
    );
    acknowledged.extend(commit_through_each(&nodes, "after", 5).await);
    assert_eq!(assert_one_log_holds(&nodes, &acknowledged).await.len(), 40);
    assert_eq!(nodes[2].kv("before-0-3").await.unwrap().unwrap(), b"3");
}

#[tokio::test(flavor = "multi_thread")]
async fn one_node_runs_another_binary_from_then_on() {
    let cluster = Cluster::up(&["--nodes", "2"]);
    let [sheaf, localnet] = [sheaf_path(), localnet_path()].map(|path| path.canonicalize().unwrap());
    let start_on = |program: &str| cluster.localnet(&["start", "node1", "--node-bin", program]);
    start_on(sheaf.to_str().unwrap()).fails_saying(&["is running", "localnet stop node1"]);
    cluster.stop(1);
    start_on("no-such-file").fails_saying(&["no-such-file"]);

    cluster.start_on(1, &sheaf);
    cluster.start_on(1, &sheaf);
    cluster.localnet(&["partition", "node0"]).fails_saying(&["node1", "no code for partitions"]);
    cluster.localnet(&["slow", "node1", "10ms"]).fails_saying(&["node1", "no code for delays"]);
    cluster.localnet(&["down"]).succeeds();
    start_on(cluster.dir().join("cluster.json").to_str().unwrap()).fails_saying(&["cannot run"]);
    cluster.bring_up(&[]);
    assert_eq!([0, 1].map(|node| cluster.program_of(node)), [localnet.clone(), sheaf]);
    assert_one_log_holds(&cluster.nodes(), &commit_through_each(&cluster.nodes(), "mixed", 1).await).await;

    cluster.localnet(&["down"]).succeeds();
    cluster.bring_up(&["--node-bin", localnet.to_str().unwrap()]);
    assert_eq!(cluster.program_of(1), localnet);
}

#[tokio::test(flavor = "multi_thread")]
async fn in_the_foreground_ctrl_c_stops_every_node() {
    let cluster = Cluster::planned();
    let mut up = Background::spawn(&mut cluster.localnet(&["up"]), &cluster.scratch().join("up.log"));
    up.until_it_says("PEERS").await;
    cluster.kill(3);
    up.until_it_says("down").await;
    cluster.start(3);
    let pids = cluster.pids();

    up.signal(Signal::Interrupt);

    assert!(up.exit().await.success());
    assert!(pids.len() == 4 && !pids.into_iter().any(is_running));
    assert_eq!(cluster.pids(), [0; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn status_and_logs_follow_a_node_that_stops_and_starts() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    commit(&cluster.nodes()[0], "a=1").await;
    let node = || cluster.localnet(&["status"]).json()["nodes"][0].clone();
    assert_eq!(node()["status"]["log_size"], 1);
    assert_eq!(node()["pid"], cluster.pids()[0]);

    let output = cluster.scratch().join("follow.log");
    let mut follower = Background::spawn(&mut cluster.localnet(&["logs", "node0", "--follow"]), &output);
    cluster.stop(0);
    assert_eq!((&node()["state"], &node()["pid"]), (&Value::from("down"), &Value::Null));
    let first_run = cluster.localnet(&["logs", "node0"]).succeeds();

    cluster.start(0);
    cluster.stop(0);
    let both_runs = cluster.localnet(&["logs", "node0"]).succeeds();
    assert!(!first_run.is_empty() && both_runs.strip_prefix(&first_run).is_some_and(|more| !more.is_empty()));
    follower.until_it_says(&both_runs).await;
    cluster.localnet(&["stop", "node9"]).fails_saying(&["no node `node9`", "node0"]);
}

#[test]
fn options_that_conflict_with_the_cluster_are_refused() {
    let options = ["--stakes", "2,1", "--set", "pipeline_depth=4"];
    let cluster = Cluster::up(&options);
    let pids = cluster.pids();
    for (option, value, complaint) in [
        ("--nodes", "7", "has 2 nodes, not 7"),
        ("--app", "none", "kv, not none"),
        ("--stakes", "1,1", "[2, 1], not [1, 1]"),
        ("--set", "pipeline_depth=1", "pipeline_depth=4, not 1"),
        ("--set", "variant=basic", "without variant=basic"),
    ] {
        cluster.localnet(&["up", "--detach", option, value]).fails_saying(&[complaint, "localnet reset"]);
    }
    cluster.bring_up(&options);
    assert_eq!(cluster.pids(), pids);
}

#[test]
fn bad_options_create_nothing() {
    let cluster = Cluster::planned();
    let cases: [(&[&str], &str); 7] = [
        (&["--nodes", "0"], "--nodes"),
        (&["--nodes", "4", "--stakes", "1,1"], "one for each node"),
        (&["--stakes", "1,0"], "--stakes"),
        (&["--set", "pipeline_depth"], "KEY=VALUE"),
        (&["--set", "pipeline_dept=1"], "pipeline_depth"),
        (&["--set", "pipeline_depth=0"], "pipeline_depth"),
        (&["--node-bin", "no-such-file"], "no-such-file"),
    ];
    for (options, complaint) in cases {
        cluster.localnet(&["up", "--detach"]).args(options).fails_saying(&[complaint]);
        assert!(!cluster.dir().exists(), "{options:?} left files behind");
    }
    cluster.localnet(&["status"]).fails_saying(&["no cluster", "localnet up"]);
}

#[test]
fn up_and_reset_leave_other_files_alone() {
    let cluster = Cluster::planned();
    let theirs = cluster.dir().join("node1/notes.txt");
    fs::create_dir_all(theirs.parent().unwrap()).unwrap();
    fs::write(&theirs, "mine").unwrap();

    cluster.localnet(&["up", "--detach"]).fails_saying(&["node1", "already exists"]);
    assert_eq!(cluster.localnet(&["reset"]).json()["removed"], false);
    cluster.bring_up(&["--nodes", "1"]);
    let pid = cluster.pids()[0];
    assert_eq!(cluster.localnet(&["reset"]).json()["removed"], true);

    assert!(!is_running(pid));
    let left: Vec<_> = fs::read_dir(cluster.dir()).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(left, ["node1"]);
    assert_eq!(fs::read_to_string(theirs).unwrap(), "mine");
}

#[test]
fn a_process_that_took_over_a_dead_nodes_pid_is_not_signalled() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    cluster.kill(0);
    let bystander = Background::spawn(Command::new("sleep").arg("600"), &cluster.scratch().join("sleep.log"));
    cluster.edit_manifest(|manifest| manifest["nodes"][0]["pid"] = bystander.pid().into());

    cluster.localnet(&["down"]).succeeds();

    assert!(is_running(bystander.pid()));
    assert_eq!(cluster.pids(), [0; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn verify_finds_the_first_entry_at_which_logs_diverge() {
    let [ours, theirs] = Permit::take().map(Cluster::with_permit);
    for (cluster, tx) in [(&ours, "winner=us"), (&theirs, "winner=them")] {
        cluster.bring_up(&["--nodes", "2"]);
        commit(&cluster.nodes()[0], tx).await;
        log_of(&cluster.nodes()[1], 1).await;
        cluster.localnet(&["verify"]).succeeds();
    }

    // Honest nodes do not fork, so a node of the other chain stands in for one that has.
    ours.edit_manifest(|manifest| manifest["nodes"][1]["api"] = theirs.nodes()[1].url().into());

    let stdout = ours.localnet(&["verify", "--json"]).fails_saying(&["diverge at index 0", "node0", "node1"]);
    let verdict: Value = serde_json::from_str(&stdout).unwrap();
    assert_eq!(verdict["consistent"], false);
    assert_eq!(verdict["divergence"]["index"], 0);
}
