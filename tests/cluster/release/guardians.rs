//! Keys and records that released guardians wrote, and guardians that serve a node of the other build.

use std::fs;
use std::path::Path;

use sheaf_client::Client;
use sysinfo::Signal;

use super::{assert_reports_the_same, released};
use crate::by_hand::{ByHand, free_address};
use crate::support::{
    Background, Run, assert_one_log_holds, commit_through_each, epoch_of, sheaf_path, until_epoch,
};

/// A quorum of three is all of them, so nothing commits and no epoch ends unless every guardian signs.
///
/// Alice's guardian is inside her node, with encrypted keys. Bob's is a process behind a Unix socket, with plain
/// keys. Carol's is a process in the home `keeper` behind TLS, with encrypted keys, and demands her execution key.
const NAMES: [&str; 3] = ["alice", "bob", "carol"];
const GUARDIAN_HOMES: [&str; 3] = ["alice", "bob", "keeper"];

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_released_guardian_serves_a_current_node_over_a_socket_and_the_reverse_over_tls() {
    upgrade_in_two_steps(&["alice", "bob", "carol's guardian"]).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn a_released_guardian_serves_a_current_node_over_tls_and_the_reverse_over_a_socket() {
    upgrade_in_two_steps(&["alice", "bob's guardian", "carol"]).await;
}

/// Runs every process on the release, then those in `first` on this build, and then all of them.
async fn upgrade_in_two_steps(first: &[&str]) {
    let (old, new) = (released("sheaf"), sheaf_path());
    let mut network = ByHand::running(old.clone());
    let nodes = found(&network);

    let processes = start(&mut network, |_| &old).await;
    assert_all_sign(&network, &nodes, "released").await;
    kill(processes).await;
    for home in GUARDIAN_HOMES {
        let [current, released] = [&new, &old].map(|program| {
            network.switch_to(program.clone());
            network.sheaf(&["guardian", "state", "--home", home]).json()
        });
        assert!(
            released["source"] == "store" && released["checkpoint"]["log_size"].as_u64() > Some(0),
            "{released}"
        );
        assert_reports_the_same(&current, &released);
    }

    let processes = start(&mut network, |process| if first.contains(&process) { &new } else { &old }).await;
    assert_all_sign(&network, &nodes, "mixed").await;
    kill(processes).await;

    let _processes = start(&mut network, |_| &new).await;
    assert_all_sign(&network, &nodes, "current").await;
}

fn found(network: &ByHand) -> [Client; 3] {
    fs::write(network.path("passphrase"), "a passphrase from before the upgrade").unwrap();
    let encrypted = "--set=custody.passphrase_file=../passphrase";
    let quick = "--set=idle_interval=100ms";
    let nodes = [
        network.init("alice", &[quick, encrypted]),
        network.init("bob", &[quick, "--set=guardian=process"]),
        network.init("carol", &[quick, encrypted, "--set=custody.execution_key=local"]),
    ];
    network.found(&NAMES);
    network
        .sheaf(&["guardian", "split", "--home", "carol", "--out", "keeper", "--address", &free_address()])
        .succeeds();
    let is_plain =
        |home| fs::read_to_string(network.path(home).join("guardian/keys.json")).unwrap().contains("seed");
    assert_eq!(GUARDIAN_HOMES.map(is_plain), [false, true, false]);
    nodes
}

async fn start<'a>(network: &mut ByHand, program_for: impl Fn(&str) -> &'a Path) -> Vec<Background> {
    let commands: [(&str, &[&str]); 5] = [
        ("bob's guardian", &["guardian", "run", "--home", "bob"]),
        ("carol's guardian", &["guardian", "run", "--home", "keeper"]),
        ("alice", &["run", "--home", "alice"]),
        ("bob", &["run", "--home", "bob"]),
        ("carol", &["run", "--home", "carol"]),
    ];
    let mut processes = Vec::new();
    for (name, args) in commands {
        network.switch_to(program_for(name).to_owned());
        let mut process = network.spawn(args, name);
        process.until_it_says("started").await;
        processes.push(process);
    }
    processes
}

async fn kill(mut processes: Vec<Background>) {
    processes.iter_mut().for_each(|process| process.signal(Signal::Kill));
    for process in &mut processes {
        process.exit().await;
    }
}

/// Commits on both sides of an epoch change, which takes blocks, votes and checkpoints from every guardian.
async fn assert_all_sign(network: &ByHand, nodes: &[Client], label: &str) {
    let mut receipts = commit_through_each(nodes, &format!("{label}-before"), 2).await;
    let epoch = epoch_of(&nodes[0]).await;
    network.end_epoch(&NAMES, &nodes[0]);
    until_epoch(nodes, epoch + 1).await;
    receipts.extend(commit_through_each(nodes, &format!("{label}-after"), 2).await);
    let last = receipts.iter().map(|receipt| receipt.index).max().unwrap();
    let log = assert_one_log_holds(nodes, &receipts).await;
    for node in nodes {
        assert!(node.tx_proof(&log[last as usize].hash).await.unwrap().is_some());
        assert_eq!(node.status().await.unwrap().not_signing, None);
        assert_eq!(node.evidence().await.unwrap(), []);
    }
}
