//! A node that is told to stop loses nothing that it has accepted.

use std::fs;

use sheaf_client::Error;
use sysinfo::Signal;

use crate::by_hand::{ByHand, NAMES};
use crate::support::{Cluster, Load, Run, commit, log_of, until, until_problem, until_well};

#[tokio::test(flavor = "multi_thread")]
async fn a_node_drains_on_sigterm_and_turns_new_transactions_away_meanwhile() {
    let cluster = Cluster::up(&["--latency", "300ms"]);
    let (nodes, mut accepted) = (cluster.nodes(), Vec::new());
    accepted.push(nodes[0].submit("first=1").await.unwrap());
    let mut stop = cluster.localnet(&["stop", "node0"]).spawn().unwrap();
    let refusal = loop {
        match nodes[0].submit(format!("next={}", accepted.len())).await {
            Ok(hash) => accepted.push(hash),
            Err(refusal) => break refusal,
        }
    };
    assert!(matches!(&refusal, Error::Api(busy) if busy.message.contains("is stopping")), "{refusal}");
    until_problem(&nodes[0], "draining", &[]).await;
    assert!(stop.wait().unwrap().success() && !cluster.home(0).join("mempool.dat").exists());
    assert!(log_of(&nodes[1], accepted.len()).await.iter().map(|entry| entry.hash).eq(accepted));
}

#[tokio::test(flavor = "multi_thread")]
async fn what_cannot_commit_before_a_stop_commits_after_the_next_start() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    cluster.localnet(&["partition", "node0"]).succeeds();
    until_problem(&nodes[0], "no_quorum", &[]).await;
    let accepted = [nodes[0].submit("a=1").await.unwrap(), nodes[0].submit("a=2").await.unwrap()];
    cluster.stop(0);
    assert!(cluster.log(0).contains("mempool.dat keeps them"));
    cluster.localnet(&["heal"]).succeeds();

    let (path, sound) = (cluster.home(0).join("mempool.dat"), fs::read(cluster.home(0).join("mempool.dat")));
    fs::write(&path, "spoilt").unwrap();
    cluster.localnet(&["start", "node0"]).fails_saying(&["mempool.dat"]);
    fs::write(&path, sound.unwrap()).unwrap();
    cluster.start(0);
    assert!(log_of(&nodes[1], 2).await.iter().map(|entry| entry.hash).eq(accepted));
    assert!(!path.exists());
}

/// This is the manual's upgrade at an agreed slot.
#[tokio::test(flavor = "multi_thread")]
async fn every_node_stops_at_the_agreed_slot_under_load_and_goes_on_with_nothing_lost() {
    let network = ByHand::new();
    let nodes = NAMES.map(|name| network.init(name, &[]));
    network.found(&NAMES);
    let load = Load::on(&nodes);
    let processes = NAMES.map(|name| network.spawn(&["run", "--home", name, "--stop-at-slot=60"], name));
    until_problem(&nodes[0], "stop_slot_reached", &["slot 60"]).await;
    assert_eq!(nodes[0].status().await.unwrap().slot, 60);
    for (name, mut process) in NAMES.into_iter().zip(processes) {
        assert_eq!(process.exit().await.code(), Some(0));
        assert_eq!(network.sheaf(&["db", "check", "--home", name]).json()["slots"], 60);
    }

    let mut processes = NAMES.map(|name| network.run(name));
    load.goes_on().await;
    load.finish().await.assert_accepted_commit_once(&nodes[0]).await;
    until_well(&nodes[3]).await;
    commit(&nodes[3], "last=1").await;
    processes[3].signal(Signal::Interrupt);
    until("a clean stop", async || processes[3].output().contains("stopped")).await;
}
