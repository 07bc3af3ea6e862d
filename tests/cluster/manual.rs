//! A network set up by hand with `sheaf`, as on real hosts.

use std::net::SocketAddr;

use sheaf_client::TxHash;
use sysinfo::Signal;
use tokio::net::UdpSocket;

use crate::by_hand::{ByHand, NAMES};
use crate::support::{Run, commit, eventually, log_of, metric, sheaf, until};

#[tokio::test(flavor = "multi_thread")]
async fn validators_set_up_by_hand_commit_answer_and_stop_cleanly() {
    let network = ByHand::new();
    let nodes = NAMES.map(|name| network.init(name, &[]));
    let waypoint = network.found(&NAMES);
    let mut processes = NAMES.map(|name| network.run(name));
    for node in &nodes {
        sheaf(&["status", "--wait", "ready", "--timeout", "90s", "--node", node.url()]).succeeds();
    }
    let at = |node: usize, args: &[&str]| {
        let mut command = sheaf(args);
        command.args(["--node", nodes[node].url()]);
        command
    };
    let mut follower = network.spawn(&["log", "--follow", "--node", nodes[2].url()], "follower");

    let committed = at(0, &["tx", "colour=green"]).json();
    assert_eq!(committed["hash"], TxHash::of("colour=green").to_string());
    assert_eq!(committed["index"], 0);
    assert_eq!(at(1, &["tx", "size=large"]).json()["index"], 1);
    follower.until_it_says("size=large").await;

    log_of(&nodes[3], 2).await;
    assert_eq!(at(3, &["query", "colour"]).succeeds(), "green");
    at(3, &["query", "weight"]).fails_saying(&["`weight` has no value"]);
    let log = at(3, &["log"]).json();
    let proposers = log["entries"].as_array().unwrap().iter().map(|entry| &entry["proposer"]);
    assert!(proposers.eq(&["alice", "bob"]), "{log}");
    at(3, &["status", "--wait", "observer", "--timeout", "1s"]).fails_saying(&["it is a validator"]);
    let status = at(3, &["status"]).json();
    assert_eq!((&status["name"], &status["chain_id"]), (&"dave".into(), &"by-hand".into()));
    assert_eq!((&status["log_size"], &status["waypoint"]), (&2.into(), &waypoint.trim().into()));

    // The follower's stream is still open, which must not keep its node from stopping.
    for process in &mut processes {
        process.signal(Signal::Term);
        assert_eq!(process.exit().await.code(), Some(0));
    }
    at(0, &["status"]).fails_saying(&["cannot reach", nodes[0].url()]);
}

/// Stands in for a router that forwards a public port to `inside`, for one caller.
async fn forward(public: UdpSocket, inside: SocketAddr) {
    let (mut packet, mut caller) = (vec![0; 1 << 16], None);
    while let Ok((length, from)) = public.recv_from(&mut packet).await {
        let to = if from == inside { caller } else { Some(inside) };
        caller = if from == inside { caller } else { Some(from) };
        if let Some(to) = to {
            public.send_to(&packet[..length], to).await.unwrap();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_is_reached_at_an_advertised_address_on_which_it_does_not_listen() {
    let network = ByHand::new();
    // Nothing answers at bob's, so the two meet only if he reaches alice through hers.
    let public = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let silent = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let by_name = |socket: &UdpSocket| format!("localhost:{}", socket.local_addr().unwrap().port());
    let alice = network.init("alice", &["--address", &by_name(&public)]);
    let bob = network.init("bob", &["--address", &silent.local_addr().unwrap().to_string()]);
    network.found(&["alice", "bob"]);
    tokio::spawn(forward(public, alice.url().trim_start_matches("http://").parse().unwrap()));

    let _processes = ["bob", "alice"].map(|name| network.run(name));
    sheaf(&["status", "--wait", "ready", "--timeout", "90s", "--node", bob.url()]).succeeds();
    assert_eq!(commit(&bob, "colour=green").await.index, 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_with_another_genesis_is_refused_and_both_logs_say_why() {
    let network = ByHand::new();
    let nodes = ["alice", "bob"].map(|name| network.init(name, &[]));
    let agreed = network.found(&["alice", "bob"]);
    let rebuild = "genesis build alice/validator.json bob/validator.json --out bob/genesis.json --force";
    let other = network.sheaf(&Vec::from_iter(rebuild.split(' '))).succeeds();
    network
        .sheaf(&["genesis", "verify", "--home", "bob", "--waypoint", agreed.trim()])
        .fails_saying(&[other.trim()]);

    let mut processes = ["alice", "bob"].map(|name| network.run(name));
    for (process, node) in processes.iter_mut().zip(&nodes) {
        process.until_it_says("differ; give both nodes one genesis.json").await;
        for waypoint in [&agreed, &other] {
            assert!(process.output().contains(waypoint.trim().trim_start_matches("0:")));
        }
        until("the refusal to be counted", async || {
            node.status().await.is_ok()
                && metric(node, r#"sheaf_net_refusals_total{reason="genesis"}"#).await > 0
        })
        .await;
        assert_eq!(node.status().await.unwrap().peers, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_application_diverges_halts_and_reports_both_hashes() {
    let network = ByHand::new();
    let app = |name| if name == "dave" { "app=none" } else { "app=kv" };
    let nodes = NAMES.map(|name| network.init(name, &["--set", app(name)]));
    network.found(&NAMES);
    let mut processes = NAMES.map(|name| network.run(name));

    assert_eq!(processes[3].exit().await.code(), Some(1));
    sheaf(&["status", "--wait", "ready", "--timeout", "90s", "--node", nodes[0].url()]).succeeds();
    let certified = eventually("a checkpoint", async || nodes[0].latest_checkpoint().await.unwrap()).await;
    let report = processes[3].output();
    let both = format!(r#"hash is "", and the network certified "{}""#, certified.checkpoint.app_hash);
    assert!(report.contains(&both) && !certified.checkpoint.app_hash.0.is_empty(), "{report}");
    commit(&nodes[0], "colour=green").await;
}
