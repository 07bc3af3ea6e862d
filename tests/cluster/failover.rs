//! Two nodes with one validator's identity: by the manual, and by mistake.

use std::fs;

use sheaf_client::Client;
use sysinfo::Signal;

use crate::by_hand::{ByHand, NAMES, free_address};
use crate::diagnosis::assert_diagnosed;
use crate::support::{Load, Run, assert_one_log_holds, until, until_signing, until_well};

/// Copies the files of alice's node to the home `twin`, which listens elsewhere.
fn copy_alice(network: &ByHand, alice: &Client) -> Client {
    let (twin, address) = (network.path("twin"), free_address());
    fs::create_dir(&twin).unwrap();
    for file in fs::read_dir(network.path("alice")).unwrap().flatten().filter(|file| file.path().is_file()) {
        fs::copy(file.path(), twin.join(file.file_name())).unwrap();
    }
    let config = fs::read_to_string(twin.join("node.toml")).unwrap();
    fs::write(twin.join("node.toml"), config.replace(alice.url().trim_start_matches("http://"), &address))
        .unwrap();
    Client::new(&address).unwrap()
}

/// Alice's guardian has the home `keeper`.
fn network_with_a_twin(options: &[&str]) -> (ByHand, [Client; 4], Client) {
    let network = ByHand::new();
    let nodes = NAMES.map(|name| network.init(name, if name == "alice" { options } else { &[] }));
    network.found(&NAMES);
    network
        .sheaf(&["guardian", "split", "--home=alice", "--out=keeper", "--address", &free_address()])
        .succeeds();
    let twin = copy_alice(&network, &nodes[0]);
    (network, nodes, twin)
}

async fn until_seated(node: &Client, seat: &str) {
    until(format!("{} to be {seat}", node.url()), async || {
        node.status().await.is_ok_and(|status| status.failover.as_deref() == Some(seat))
    })
    .await;
    until_well(node).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_standby_takes_over_from_a_node_that_dies_freezes_or_stops_and_nothing_is_lost_or_signed_twice() {
    let (network, nodes, twin) = network_with_a_twin(&["--set=failover=true"]);
    let _keeper = network.spawn(&["guardian", "run", "--home=keeper"], "keeper");
    let [mut first, _bob, _carol, mut dave] = NAMES.map(|name| network.run(name));
    until_seated(&nodes[0], "active").await;
    let mut second = network.run("twin");
    until_seated(&twin, "standby").await;
    let load = Load::on(&[nodes[1].clone(), twin.clone()]);
    load.goes_on().await;

    first.signal(Signal::Kill);
    until_seated(&twin, "active").await;
    until_signing(&twin).await;
    let returned = network.run("alice");
    until_seated(&nodes[0], "standby").await;

    // From here on nothing commits without this validator.
    dave.signal(Signal::Term);
    dave.exit().await;
    second.signal(Signal::Stop);
    until_seated(&nodes[0], "active").await;
    second.signal(Signal::Continue);
    until_seated(&twin, "standby").await;
    load.goes_on().await;

    drop(returned);
    until_seated(&twin, "active").await;
    load.goes_on().await;
    let receipts = load.finish().await;
    receipts.assert_accepted_commit_once(&nodes[1]).await;
    assert_one_log_holds(&[nodes[1].clone(), nodes[2].clone(), twin], &receipts.committed).await;
    assert_eq!(nodes[1].evidence().await.unwrap(), []);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pair_that_has_lost_its_guardian_says_so_and_signs_again_once_it_is_back() {
    let (network, nodes, twin) = network_with_a_twin(&["--set=failover=true"]);
    let run_keeper = || network.spawn(&["guardian", "run", "--home=keeper"], "keeper");
    let (keeper, _nodes) = (run_keeper(), NAMES.map(|name| network.run(name)));
    until_seated(&nodes[0], "active").await;
    let second = network.run("twin");
    until_seated(&twin, "standby").await;

    drop(keeper);
    assert_diagnosed(&twin, || second.output(), "not_signing", &["cannot reach the guardian"]).await;
    let _keeper = run_keeper();
    until_well(&twin).await;
    until_well(&nodes[0]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_second_node_with_a_validators_identity_is_named_and_yields() {
    let (network, nodes, twin) = network_with_a_twin(&[]);
    let _keeper = network.spawn(&["guardian", "run", "--home=keeper"], "keeper");
    let [_alice, bob, _carol, _dave] = NAMES.map(|name| network.run(name));
    until_well(&nodes[0]).await;
    let (load, second) = (Load::on(&nodes[..1]), network.run("twin"));
    assert_diagnosed(&twin, || second.output(), "duplicate_identity", &["identity key of alice"]).await;
    assert!(bob.output().contains("two running nodes have this peer's identity key"));
    until_signing(&nodes[0]).await;
    assert_one_log_holds(&[nodes[0].clone(), twin], &load.finish().await.committed).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn failover_is_refused_without_a_separate_guardian() {
    let network = ByHand::new();
    network.init("solo", &["--set=failover=true"]);
    network.found(&["solo"]);
    network.sheaf(&["run", "--home=solo"]).fails_saying(&["failover", "sign twice"]);
}
