//! Operators change the validators and the parameters of a running network.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use serde_json::{Value, json};
use sheaf_client::{Client, Committed, ErrorCode};
use tokio::task::JoinSet;

use crate::support::{
    Cluster, Run, assert_one_log_holds, commit, commit_through_each, is_running, sheaf, until,
};

/// A command for node 0, with the keys of `operators`.
fn signed_by(operators: &[usize], cluster: &Cluster, args: &[&str]) -> Command {
    let mut command = sheaf(args);
    command.args(["--node", cluster.nodes()[0].url()]);
    for operator in operators {
        command.arg("--operator-key").arg(cluster.home(*operator).join("operator.json"));
    }
    command
}

fn by_quorum(cluster: &Cluster, args: &[&str]) -> Command {
    signed_by(&[0, 1, 2], cluster, args)
}

fn sign(cluster: &Cluster, file: &str, operator: usize) -> String {
    sheaf(&["validator", "sign", file, "--operator-key"])
        .arg(cluster.home(operator).join("operator.json"))
        .succeeds()
}

fn read_json(path: impl AsRef<Path>) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

async fn until_in_force(nodes: &[Client], scheduled: &Value) {
    let epoch = scheduled["effective_epoch"].as_u64().unwrap();
    for node in nodes {
        until(format!("epoch {epoch} at {}", node.url()), async || {
            node.status().await.unwrap().epoch >= epoch
        })
        .await;
    }
}

/// Commits through every node all the while. Any refusal or timeout fails the test.
async fn under_load(nodes: &[Client], work: impl Future<Output = ()>) -> Vec<Committed> {
    let (done, mut senders) = (Arc::new(AtomicBool::new(false)), JoinSet::new());
    for (sender, node) in nodes.iter().cloned().cycle().take(8).enumerate() {
        let done = done.clone();
        senders.spawn(async move {
            let mut acknowledged = Vec::new();
            while !done.load(Relaxed) {
                acknowledged.push(commit(&node, format!("load-{sender}={}", acknowledged.len())).await);
            }
            acknowledged
        });
    }
    work.await;
    done.store(true, Relaxed);
    senders.join_all().await.concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn operators_sign_one_after_another_and_the_change_commits_once() {
    let cluster = Cluster::up(&[]);
    let (nodes, file) = (cluster.nodes(), cluster.scratch().join("change.json"));
    let file = file.to_str().unwrap();
    let submit = || sheaf(&["validator", "submit", file, "--node", nodes[3].url()]);

    signed_by(&[0], &cluster, &["validator", "set-stake", "node3", "2", "--now", "--out", file]).succeeds();
    assert!(sign(&cluster, file, 1).contains("of node3 to 2"));
    submit().fails_saying(&["hold 2 stake", "a quorum is 3"]);
    sign(&cluster, file, 2);
    until_in_force(&nodes, &submit().json()).await;

    let set = nodes[1].validators().await.unwrap();
    assert!(set.validators.iter().map(|validator| validator.stake).eq([1, 1, 1, 2]));
    submit().fails_saying(&["replay"]);
    // The same three are no quorum under the new stakes.
    by_quorum(&cluster, &["validator", "remove", "node3"]).fails_saying(&["a quorum is 4"]);

    let removal = signed_by(&[0, 1, 3], &cluster, &["validator", "remove", "node2", "--now"]).json();
    until_in_force(&nodes, &removal).await;
    assert_eq!(sheaf(&["status", "--node", nodes[2].url()]).json()["role"], "observer");
    assert_one_log_holds(&nodes, &commit_through_each(&nodes, "after", 2).await).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_that_would_break_the_set_is_refused_by_name() {
    let cluster = Cluster::up(&[]);
    let (node, file) = (&cluster.nodes()[0], cluster.scratch().join("change.json"));
    let (file, before) = (file.to_str().unwrap(), node.charters().await.unwrap());
    let newcomer =
        sheaf(&["init", "--address", "127.0.0.1:9", "--home"]).arg(cluster.scratch().join("erin")).json();
    let member = json!(before.current.validators[0]);
    let add_with_members = |field: &str| {
        let mut validator = newcomer["validator"].clone();
        validator[field] = member[field].clone();
        json!([{ "add": validator }])
    };
    let remove_all = (0..4).map(|node| json!({ "remove": { "name": format!("node{node}") } })).collect();

    signed_by(&[], &cluster, &["validator", "remove", "node0", "--out", file]).succeeds();
    let mut unsigned = read_json(file);
    for (changes, complaint) in [
        (add_with_members("proof_of_possession"), "proof of possession"),
        (add_with_members("identity_key"), "`identity_key` of validator erin is already in use"),
        (add_with_members("name"), "`name` of validator node0 is already in use"),
        (remove_all, "0 validators"),
        (json!([{ "set_stake": { "name": "node0", "stake": u64::MAX } }]), "add up to more than"),
    ] {
        unsigned["transaction"]["order"]["motion"] = changes;
        fs::write(file, unsigned.to_string()).unwrap();
        (0..3).for_each(|operator| drop(sign(&cluster, file, operator)));
        sheaf(&["validator", "submit", file, "--node", node.url()]).fails_saying(&[complaint]);
    }

    let mut forged = read_json(file)["transaction"].take();
    forged["order"]["motion"] = json!(["end_epoch"]);
    let error = node.submit_system(&serde_json::from_value(forged).unwrap()).await.unwrap_err();
    assert_eq!(error.code(), Some(ErrorCode::ChangeRefused));
    assert!(error.to_string().contains("does not verify"), "{error}");
    assert_eq!(node.charters().await.unwrap(), before);
}

#[tokio::test(flavor = "multi_thread")]
async fn keys_and_block_ids_change_under_load_with_no_restart_and_nothing_lost() {
    let cluster = Cluster::up(&[]);
    let (nodes, pids) = (cluster.nodes(), cluster.pids());
    let before = nodes[0].validators().await.unwrap().validators;
    let rotate = |node: usize, operator: usize, options: &[&str]| {
        let mut command = signed_by(&[operator], &cluster, &["validator", "rotate-key"]);
        command.args(options).arg("--home").arg(cluster.home(node));
        command
    };

    let mut acknowledged = under_load(&nodes, async {
        rotate(1, 0, &[]).fails_saying(&["is not the operator key"]);
        rotate(1, 1, &["--identity"]).succeeds();
        rotate(1, 1, &[]).fails_saying(&["wait for the next"]);
        // In two steps, as when the guardian is on another host.
        let keys = cluster.scratch().join("new-keys.json");
        sheaf(&["validator", "new-keys", "--home"]).arg(cluster.home(2)).arg("--out").arg(&keys).succeeds();
        rotate(2, 2, &["--keys", keys.to_str().unwrap()]).succeeds();
        until_in_force(&nodes, &by_quorum(&cluster, &["params", "set", "block_ids=double", "--now"]).json())
            .await;
    })
    .await;

    let after = nodes[0].charters().await.unwrap().current;
    assert_eq!(json!(after.parameters)["block_ids"], "double");
    let pairs = before.iter().zip(&after.validators);
    let rotated =
        pairs.map(|(old, new)| (old.vote_key != new.vote_key, old.identity_key != new.identity_key));
    assert!(rotated.eq([(false, false), (true, true), (true, false), (false, false)]));
    assert_eq!(nodes[1].status().await.unwrap().identity_key, after.validators[1].identity_key.to_string());
    assert!(pids.into_iter().all(is_running));

    // With another node gone, nothing commits unless both sign with their new keys.
    cluster.kill(3);
    acknowledged.extend(commit_through_each(&nodes[..3], "after", 3).await);
    assert_one_log_holds(&nodes[..3], &acknowledged).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_feature_that_the_nodes_do_not_know_stops_them_and_asks_for_an_upgrade() {
    let cluster = Cluster::up(&[]);
    let pids = cluster.pids();
    let switch_on = || by_quorum(&cluster, &["params", "set", r#"features=["x"]"#, "--now"]);
    switch_on().fails_saying(&["0 stake can run", "node3", "--force"]);
    switch_on().arg("--force").succeeds();

    until("every node to stop", async || !pids.iter().copied().any(is_running)).await;
    for node in 0..4 {
        let log = fs::read_to_string(cluster.home(node).join("node.log")).unwrap();
        assert!(log.lines().any(|line| line.contains("feature") && line.contains("upgrade")), "{log}");
    }
}
