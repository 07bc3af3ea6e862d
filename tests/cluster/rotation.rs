//! `sheaf validator rotate-key --now`, and what a rotation looks like to operators and to a node that joined.

use std::fs;

use sysinfo::Signal;

use crate::by_hand::{ByHand, free_address};
use crate::support::{Run, commit, until, until_epoch};

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_joined_through_a_validator_follows_its_new_identity_even_after_a_restart() {
    let network = ByHand::new();
    let alice = network.init("alice", &["--set", "idle_interval=50ms"]);
    network.init("bob", &["--stake", "5", "--set", "idle_interval=50ms"]);
    let waypoint = network.found(&["alice", "bob"]);
    let [mut validator, bob] = ["alice", "bob"].map(|name| network.run(name));
    validator.until_it_says("started").await;
    let join = |name: &str| {
        let address = free_address();
        let mut join =
            network.sheaf(&["join", "--home", name, "--peer", alice.url(), "--waypoint", waypoint.trim()]);
        join.args(["api", "p2p"].map(|part| format!("--set={part}.listen={address}"))).succeeds();
        (sheaf_client::Client::new(&address).unwrap(), network.run(name))
    };
    let (erin, mut observer) = join("erin");
    observer.until_it_says("started").await;
    commit(&erin, "before=1").await;

    let rotate = ["validator", "rotate-key", "--home", "alice", "--identity", "--now", "--node", alice.url()];
    let operators = ["alice", "bob"].map(|name| format!("--operator-key={name}/operator.json"));
    let scheduled = network.sheaf(&rotate).args(operators).json();
    assert_eq!(scheduled["effective_epoch"], 1);
    until_epoch(&[alice.clone(), erin.clone()], 1).await;
    commit(&erin, "after=2").await;

    observer.signal(Signal::Term);
    observer.exit().await;
    let mut observer = network.run("erin");
    observer.until_it_says("started").await;
    for number in 0..10 {
        commit(&erin, format!("restarted={number}")).await;
    }
    assert!(!observer.output().contains("connection refused"), "{}", observer.output());

    // This one has only alice to ask. Its settings have her new key, and the epoch that it starts in has the old.
    drop(bob);
    let (frank, _newcomer) = join("frank");
    until("the newcomer", async || frank.status().await.is_ok_and(|status| status.epoch == 1)).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn ending_the_epoch_takes_a_quorum_whose_names_and_stake_are_shown_as_they_sign() {
    let network = ByHand::new();
    let alice = network.init("alice", &["--set", "idle_interval=50ms"]);
    network.init("bob", &["--stake", "2", "--set", "idle_interval=50ms"]);
    network.init("carol", &["--set", "idle_interval=50ms"]);
    network.found(&["alice", "bob", "carol"]);
    let mut processes = ["alice", "bob"].map(|name| network.run(name));
    processes[0].until_it_says("started").await;
    let validator = |args: &[&str]| network.sheaf(&[&["validator"], args].concat());
    let rotate = || {
        validator(&[
            "rotate-key",
            "--home=alice",
            "--now",
            "--operator-key=alice/operator.json",
            "--node",
            alice.url(),
        ])
    };

    let keys = fs::read(network.path("alice/guardian/keys.json")).unwrap();
    rotate().fails_saying(&["hold 1 stake and a quorum is 3"]);
    assert_eq!(fs::read(network.path("alice/guardian/keys.json")).unwrap(), keys);

    rotate().args(["--out", "change.json"]).succeeds();
    let shown = validator(&["show", "change.end-epoch.json"]).succeeds();
    for expected in ["alice (stake 1), with key", "1 of the 3 needed", "bob (stake 2), carol (stake 1)"] {
        assert!(shown.contains(expected), "{shown}");
    }
    // The file may travel alone.
    fs::rename(network.path("change.end-epoch.json"), network.path("alone.json")).unwrap();
    assert!(!validator(&["show", "alone.json"]).succeeds().contains("alice"));
    assert!(validator(&["show", "alone.json", "--node", alice.url()]).succeeds().contains("alice (stake 1)"));
    let shown = validator(&["sign", "alone.json", "--operator-key", "bob/operator.json"]).succeeds();
    assert!(shown.contains("bob (stake 2), with key") && shown.contains("3 of the 3 needed"), "{shown}");

    let before = alice.charters().await.unwrap().current.validators[0].vote_key;
    for file in ["change.json", "alone.json"] {
        validator(&["submit", file, "--node", alice.url()]).succeeds();
    }
    until_epoch(std::slice::from_ref(&alice), 1).await;
    assert_ne!(alice.charters().await.unwrap().current.validators[0].vote_key, before);
}
