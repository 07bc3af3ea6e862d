//! `sheaf guardian`, with a guardian in a home of its own that its node reaches over TLS.

use std::fs;
use std::process::Command;

use sheaf_client::Client;
use sysinfo::Signal;

use crate::by_hand::{ByHand, NAMES, free_address};
use crate::support::{Background, Run, commit, eventually, log_of, sheaf, until};

const PASSPHRASE: &str = "a passphrase that no log may hold";
const RECORD: &str = "keeper/guardian/safety.dat";

/// Alice's keys are encrypted and in the home `keeper`, whose guardian demands her execution key.
fn network_with_a_keeper() -> (ByHand, [Client; 4]) {
    let network = ByHand::new();
    fs::write(network.path("passphrase"), PASSPHRASE).unwrap();
    let custody = ["--set", "custody.passphrase_file=../passphrase", "--set", "custody.execution_key=local"];
    let nodes = NAMES.map(|name| network.init(name, if name == "alice" { &custody } else { &[] }));
    network.found(&NAMES);
    guardian(&network, &["split", "--home", "alice", "--out", "keeper", "--address", &free_address()])
        .succeeds();
    (network, nodes)
}

fn guardian(network: &ByHand, args: &[&str]) -> Command {
    network.sheaf(&[&["guardian"], args].concat())
}

async fn start_keeper(network: &ByHand) -> Background {
    let mut keeper = network.spawn(&["guardian", "run", "--home", "keeper"], "keeper");
    keeper.until_it_says("guardian started").await;
    keeper
}

async fn stop(mut process: Background) {
    process.signal(Signal::Term);
    assert_eq!(process.exit().await.code(), Some(0));
    assert!(!process.output().contains(PASSPHRASE));
}

fn wait(node: &Client, state: &str) {
    sheaf(&["status", "--wait", state, "--timeout", "90s", "--node", node.url()]).succeeds();
}

async fn until_not_signing(node: &Client, reason: &str) {
    until(reason, async || {
        node.status().await.is_ok_and(|status| status.not_signing.is_some_and(|why| why.contains(reason)))
    })
    .await;
}

/// With dave stopped, neither a slot nor a checkpoint gets a quorum without alice.
async fn assert_alice_signs(alice: &Client, transaction: &str) {
    wait(alice, "validator");
    let hash = commit(alice, transaction).await.hash;
    eventually("a checkpoint over it", async || alice.tx_proof(&hash).await.ok().flatten()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_without_its_keys_signs_through_its_guardian_and_follows_while_that_is_away() {
    let (network, [alice, bob, ..]) = network_with_a_keeper();
    assert!(!network.path("alice/guardian").exists());
    assert!(!fs::read_to_string(network.path("keeper/guardian/keys.json")).unwrap().contains("seed"));
    let [_alice, _bob, _carol, dave] = NAMES.map(|name| network.run(name));

    until_not_signing(&alice, "start `sheaf guardian run`").await;
    wait(&bob, "ready");
    commit(&bob, "without=alice").await;
    log_of(&alice, 1).await;

    let keeper = start_keeper(&network).await;
    stop(dave).await;
    assert_alice_signs(&alice, "with=alice").await;
    guardian(&network, &["run", "--home", "keeper"]).fails_saying(&["another guardian is using"]);
    let live = guardian(&network, &["state", "--home", "alice"]).json();
    assert_eq!((&live["source"], &live["signing"]), (&"guardian".into(), &true.into()));

    stop(keeper).await;
    guardian(&network, &["state", "--home", "alice"]).fails_saying(&["is unavailable"]);
    let stored = guardian(&network, &["state", "--home", "keeper"]).json();
    assert_eq!((&stored["source"], &stored["waypoint"]), (&"store".into(), &live["waypoint"]));
    assert!(stored["checkpoint"]["log_size"] == 2, "{stored}");
    let _keeper = start_keeper(&network).await;
    assert_alice_signs(&alice, "with=alice again").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_guardian_restored_from_a_backup_is_noticed_and_signs_again_an_epoch_after_its_recovery() {
    let (network, [alice, bob, ..]) = network_with_a_keeper();
    let backup = fs::read(network.path(RECORD)).unwrap();
    let keeper = start_keeper(&network).await;
    let [node, _bob, _carol] = ["alice", "bob", "carol"].map(|name| network.run(name));
    assert_alice_signs(&alice, "before=the restore").await;
    let dave = network.run("dave");

    stop(keeper).await;
    fs::remove_file(network.path(RECORD)).unwrap();
    guardian(&network, &["run", "--home", "keeper"]).fails_saying(&["safety.dat", "sheaf guardian recover"]);
    fs::write(network.path(RECORD), backup).unwrap();
    let keeper = start_keeper(&network).await;
    until_not_signing(&alice, "restored from an old backup").await;

    let recover = || guardian(&network, &["recover", "--home", "keeper", "--node", bob.url()]);
    recover().fails_saying(&["another guardian is using"]);
    stop(keeper).await;
    stop(node).await;
    assert_eq!(recover().json()["after_epoch"], 0);
    let (_keeper, _node) = (start_keeper(&network).await, network.run("alice"));
    until_not_signing(&alice, "after a recovery it sits out").await;

    let mut end_epoch = network.sheaf(&["params", "set", "delta=250ms", "--now", "--node", bob.url()]);
    let operators = ["keeper", "bob", "carol", "dave"];
    end_epoch.args(operators.map(|home| format!("--operator-key={home}/operator.json"))).succeeds();
    wait(&alice, "validator");
    stop(dave).await;
    assert_alice_signs(&alice, "after=the recovery").await;
}
