//! A network set up by hand with `sheaf`, as on real hosts.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::path::Path;
use std::process::Command;

use sheaf_client::{Client, TxHash};
use sysinfo::Signal;

use crate::support::{Background, Permit, Run, log_of, scratch_dir, sheaf, until};

const NAMES: [&str; 4] = ["alice", "bob", "carol", "dave"];

/// Free for TCP and UDP, and below the ports that `localnet` and outgoing connections use.
fn free_addresses() -> impl Iterator<Item = String> {
    let addresses = (fastrand::u16(8_000..9_900)..).map(|port| format!("127.0.0.1:{port}"));
    addresses.filter(|address| TcpListener::bind(address).is_ok() && UdpSocket::bind(address).is_ok())
}

fn sheaf_in(dir: &Path, args: &[&str]) -> Command {
    let mut command = sheaf(args);
    command.current_dir(dir);
    command
}

/// Makes a home for each name. Returns a client for each, and the waypoint.
fn found_network(dir: &Path) -> (Vec<Client>, String) {
    let mut nodes = Vec::new();
    for (name, address) in NAMES.into_iter().zip(free_addresses()) {
        sheaf_in(dir, &["init", "--home", name, "--api-listen", &address, "--p2p-listen", &address])
            .succeeds();
        nodes.push(Client::new(&address).unwrap());
    }
    let validators = NAMES.map(|name| format!("{name}/validator.json"));
    let waypoint = sheaf_in(dir, &["genesis", "build", "--chain-id", "by-hand"]).args(validators).succeeds();
    for name in NAMES {
        fs::copy(dir.join("genesis.json"), dir.join(name).join("genesis.json")).unwrap();
    }
    (nodes, waypoint.trim().to_owned())
}

#[tokio::test(flavor = "multi_thread")]
async fn validators_set_up_by_hand_commit_answer_and_stop_cleanly() {
    let (_permit, scratch) = (Permit::take::<1>(), scratch_dir());
    let dir = scratch.path();
    let spawn = |args: &[&str], log: &str| {
        Background::spawn(&mut sheaf_in(dir, args), &dir.join(log).with_extension("log"))
    };
    let (nodes, waypoint) = found_network(dir);
    let mut processes = NAMES.map(|name| spawn(&["run", "--home", name], name));
    for node in &nodes {
        until(node.url(), async || node.ready().await.unwrap_or(false)).await;
    }
    let at = |node: usize, args: &[&str]| {
        let mut command = sheaf(args);
        command.args(["--node", nodes[node].url()]);
        command
    };
    let mut follower = spawn(&["log", "--follow", "--node", nodes[2].url()], "follower");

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
    let status = at(3, &["status"]).json();
    assert_eq!((&status["name"], &status["chain_id"]), (&"dave".into(), &"by-hand".into()));
    assert_eq!((&status["log_size"], &status["waypoint"]), (&2.into(), &waypoint.into()));

    // The follower's stream is still open, which must not keep its node from stopping.
    for process in &mut processes {
        process.signal(Signal::Term);
        assert_eq!(process.exit().await.code(), Some(0));
    }
    at(0, &["status"]).fails_saying(&["cannot reach", nodes[0].url()]);
}
