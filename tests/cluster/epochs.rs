//! The network goes from epoch to epoch while validators come, go, crash and diverge.

use std::sync::Arc;
use std::time::Duration;

use sheaf_config::Home;
use sheaf_storage::{AppState, Store};

use crate::support::{
    Background, Cluster, Load, Run, assert_one_log_holds, commit, commit_through_each, epoch_of, eventually,
    sheaf, until_epoch, until_signing,
};

/// Epochs of a few slots, so that every moment is near a change.
const SHORT_EPOCHS: [&str; 6] =
    ["--set", "epoch_duration=300ms", "--set", "pipeline_depth=4", "--set", "retain_epochs=0"];

#[tokio::test(flavor = "multi_thread")]
async fn four_validators_grow_to_seven_and_lose_the_first_four_with_nothing_lost() {
    let cluster = Cluster::up(&["--set", "retain_epochs=0", "--set", "slot_interval=50ms"]);
    let mut load = Load::on(&cluster.nodes());
    let validators = async || {
        let set = cluster.nodes().last().unwrap().validators().await.unwrap();
        set.validators.into_iter().map(|validator| validator.name).collect::<Vec<_>>()
    };

    for _ in 4..7 {
        load.goes_on().await;
        load.include(&cluster.add(&[]));
    }
    assert_eq!(validators().await.len(), 7);
    // Clients go on sending to each node until it has stopped.
    for node in 0..4 {
        load.goes_on().await;
        cluster.remove(node);
    }
    load.goes_on().await;
    let receipts = load.finish().await;

    assert_eq!(validators().await, ["node4", "node5", "node6"]);
    assert_eq!(cluster.pids().len(), 3);
    let nodes = cluster.nodes();
    receipts.assert_accepted_commit_once(&nodes[0]).await;
    let log = assert_one_log_holds(&nodes, &receipts.committed).await;
    assert!((0..7).all(|node| log.iter().any(|entry| entry.proposer == format!("node{node}"))));
    cluster.verify();
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_killed_in_turn_around_epoch_changes_catch_up_and_sign_again() {
    let cluster = Cluster::up(&SHORT_EPOCHS);
    let nodes = cluster.nodes();
    let load = Load::on(&nodes);

    for (victim, delay_ms) in [0, 100, 250, 350].into_iter().enumerate() {
        let witness = &nodes[(victim + 1) % 4..][..1];
        until_epoch(witness, epoch_of(&witness[0]).await + 1).await;
        tokio::time::sleep(Duration::from_millis(delay_ms)).await;
        cluster.kill(victim);
        // The other three are all needed for this, the last victim among them.
        until_epoch(witness, epoch_of(&witness[0]).await + 2).await;
        cluster.start(victim);
        until_signing(&nodes[victim]).await;
    }

    assert_one_log_holds(&nodes, &load.finish().await.committed).await;
    cluster.verify();
}

#[tokio::test(flavor = "multi_thread")]
async fn all_nodes_killed_at_once_around_epoch_changes_carry_on() {
    let cluster = Cluster::up(&SHORT_EPOCHS);
    let nodes = cluster.nodes();
    let load = Load::on(&nodes);

    for delay_ms in [0, 100, 200, 300, 400] {
        load.goes_on().await;
        until_epoch(&nodes[..1], epoch_of(&nodes[0]).await + 1).await;
        tokio::time::sleep(Duration::from_millis(delay_ms)).await;
        cluster.kill_all_at_once().await;
        cluster.bring_up(&[]);
    }

    until_epoch(&nodes, epoch_of(&nodes[0]).await + 1).await;
    assert_one_log_holds(&nodes, &load.finish().await.committed).await;
    for node in &nodes {
        assert_eq!(node.status().await.unwrap().not_signing, None);
        assert_eq!(node.evidence().await.unwrap(), []);
    }
    cluster.verify();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_application_state_was_altered_halts_and_reports_both_hashes() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    assert_one_log_holds(&nodes, &[commit(&nodes[3], "balance=10").await]).await;
    cluster.stop(3);
    overwrite(&Home::new(cluster.home(3)), b"balance", b"1000000");

    let mut run = sheaf(&["run", "--home"]);
    let mut altered = Background::spawn(run.arg(cluster.home(3)), &cluster.scratch().join("altered.log"));
    let spent = commit(&nodes[0], "balance=9").await;

    assert_eq!(altered.exit().await.code(), Some(1));
    let certified = eventually("a checkpoint of the change", async || {
        let latest = nodes[0].latest_checkpoint().await.unwrap()?.checkpoint;
        (latest.log_size > spent.index).then(|| latest.app_hash.to_string())
    })
    .await;
    let output = altered.output();
    let report = output.lines().rfind(|line| line.contains("diverged")).expect(&output);
    let hashes: Vec<_> =
        report.split(|c: char| !c.is_ascii_hexdigit()).filter(|word| word.len() == 64).collect();
    assert!(report.contains("application hash") && hashes.len() == 2, "{report}");
    assert!(hashes[0] != certified && hashes[1] == certified, "{certified} is certified: {report}");

    // A restart must not get it past the fault, and the remedy that it names must.
    let mut again = Background::spawn(&mut run, &cluster.scratch().join("again.log"));
    assert_eq!(again.exit().await.code(), Some(1));
    assert!(again.output().contains("diverged"), "{}", again.output());
    sheaf(&["db", "rollback", "--home"]).arg(cluster.home(3)).succeeds();
    cluster.localnet(&["start", "node3"]).succeeds();
    assert_one_log_holds(&nodes, &commit_through_each(&nodes, "after", 1).await).await;
    assert_eq!(nodes[3].kv("balance").await.unwrap().unwrap(), b"9");
}

/// Changes a value in a stopped node's `kv` application, behind its back.
fn overwrite(home: &Home, key: &[u8], value: &[u8]) {
    let store = Store::open(&home.db_dir(), home.load_genesis().unwrap(), true).unwrap();
    let state = AppState::new(Arc::new(store));
    let mut changes = state.change(0);
    changes.set(key, value, |_| {}).unwrap();
    changes.commit(state.last_applied().unwrap(), None).unwrap();
}
