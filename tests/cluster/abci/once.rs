//! Nothing runs twice on one state, whatever happens to the node or its connection while the application lives on.

use std::fs;
use std::os::unix::net::UnixListener;
use std::sync::Arc;

use sheaf_abci::Gateway;
use sheaf_abci::proto::CheckTxType;
use sheaf_client::Client;
use sheaf_config::AbciAddress;
use sysinfo::Signal;
use tendermint_proto::v0_38::abci::response::Value as Say;
use tokio::net::{TcpListener, UnixStream};
use tokio::task::JoinHandle;

use super::Mock;
use super::faults::alone;
use crate::by_hand::{ByHand, free_address};
use crate::support::{Background, commit, eventually, until};

const RESTART: &str = "must not run twice; restart the application";

async fn kill(process: &mut Background) {
    process.signal(Signal::Kill);
    process.exit().await;
}

/// Kills the node while the application is in FinalizeBlock, and lets the application finish that call.
async fn kill_in_a_block(process: &mut Background, app: &Mock) {
    app.state().is_stuck = true;
    until("a block to hang", async || app.state().is_held_up).await;
    kill(process).await;
    app.state().is_stuck = false;
    until("the block to run", async || app.state().has_uncommitted_block()).await;
}

async fn assert_goes_on(node: &Client, app: &Mock, transaction: &str) {
    until("the node", async || node.kv("any").await.is_ok()).await;
    commit(node, transaction).await;
    assert!(!app.state().ran_twice);
}

/// Gives the application a TCP port on loopback, for as long as the task runs.
async fn listen_for(app: &Mock, address: &str) -> JoinHandle<()> {
    let (listener, path) = (TcpListener::bind(address).await.unwrap(), app.path());
    tokio::spawn(async move {
        while let Ok((mut outer, _)) = listener.accept().await {
            let mut inner = UnixStream::connect(&path).await.unwrap();
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut outer, &mut inner).await });
        }
    })
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_was_killed_in_a_block_waits_for_the_application_to_restart_and_then_goes_on() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (node, mut process) = alone(&network, "solo", &app.address());
    assert_goes_on(&node, &app, "first=1").await;
    kill_in_a_block(&mut process, &app).await;

    // Stopping the node while it waits changes nothing.
    for _ in 0..2 {
        drop(process);
        process = network.run("solo");
        process.until_it_says(RESTART).await;
    }
    assert!(!app.state().ran_twice);
    app.restart_from_disk();
    assert_goes_on(&node, &app, "second=2").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn over_tcp_a_restart_of_both_needs_no_hand_and_one_of_the_node_alone_waits() {
    let (network, app, address) = (ByHand::new(), Mock::serve(), free_address());
    let port = listen_for(&app, &address).await;
    let (node, mut process) = alone(&network, "solo", &format!("abci:tcp://{address}"));
    assert_goes_on(&node, &app, "first=1").await;
    kill_in_a_block(&mut process, &app).await;
    let mut process = network.run("solo");
    process.until_it_says(RESTART).await;
    kill(&mut process).await;
    assert!(!app.state().ran_twice);

    port.abort();
    let _ = port.await;
    app.restart_from_disk();
    let (_port, process) = (listen_for(&app, &address).await, network.run("solo"));
    assert_goes_on(&node, &app, "second=2").await;
    // Only Linux tells which socket listens on a port.
    assert!(!process.output().contains(RESTART) || !cfg!(target_os = "linux"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_that_drops_in_a_block_calls_for_a_restart_and_one_that_drops_after_commit_does_not() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (node, mut process) = alone(&network, "solo", &app.address());
    assert_goes_on(&node, &app, "first=1").await;
    app.drop_next(|say| matches!(say, Say::Commit(_)));
    assert_goes_on(&node, &app, "second=2").await;
    assert!(!process.output().contains(RESTART));

    app.drop_next(|say| matches!(say, Say::FinalizeBlock(_)));
    process.until_it_says(RESTART).await;
    assert!(!app.state().ran_twice);
    app.restart_from_disk();
    assert_goes_on(&node, &app, "third=3").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_lets_a_slow_block_finish() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (node, mut process) = alone(&network, "solo", &app.address());
    assert_goes_on(&node, &app, "first=1").await;
    app.state().is_stuck = true;
    until("a block to hang", async || app.state().is_held_up).await;
    process.signal(Signal::Term);
    // This is the block's length, which is more than any other call is allowed.
    tokio::time::sleep(std::time::Duration::from_secs(4)).await;
    app.state().is_stuck = false;
    assert_eq!(process.exit().await.code(), Some(0));
    let _process = network.run("solo");
    assert_goes_on(&node, &app, "second=2").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn init_chain_reaches_each_run_of_the_application_once() {
    let (network, app) = (ByHand::new(), Mock::serve());
    // Bob never starts, so there is no first block.
    network.init("alice", &["--set", &format!("app={}", app.address())]);
    network.init("bob", &[]);
    network.found(&["alice", "bob"]);
    app.drop_next(|say| matches!(say, Say::InitChain(_)));
    let mut process = network.run("alice");
    process.until_it_says("it may hold InitChain").await;
    assert_eq!(app.state().inits.len(), 1);

    app.restart_as(|_| {});
    process.until_it_says("started").await;
    for restarts_too in [false, true] {
        kill(&mut process).await;
        if restarts_too {
            app.restart_as(|_| {});
        }
        process = network.run("alice");
        process.until_it_says("started").await;
        assert_eq!(app.state().inits.len(), 1);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_known_listener_a_reboot_a_closed_port_or_the_operator_ends_the_wait() {
    let (network, app) = (ByHand::new(), Mock::serve());
    let (node, mut process) = alone(&network, "solo", &app.address());
    assert_goes_on(&node, &app, "first=1").await;
    let file = network.path("solo/abci.pending");
    // This is the note that an application on another host leaves.
    let note = |boot: &str| fs::write(&file, format!("1 block:{} {boot} -", app.state().height + 1)).unwrap();
    let stop = async |mut process: Background| {
        process.signal(Signal::Term);
        process.exit().await;
    };

    if cfg!(target_os = "linux") {
        stop(process).await;
        note("an-earlier-boot");
        process = network.run("solo");
        assert_goes_on(&node, &app, "after=a reboot").await;
    }

    stop(process).await;
    note("-");
    process = network.run("solo");
    process.until_it_says(RESTART).await;
    fs::remove_file(&file).unwrap();
    assert_goes_on(&node, &app, "after=the operator's word").await;

    stop(process).await;
    note("-");
    fs::remove_file(app.path()).and_then(|()| UnixListener::bind(app.path())).map(drop).unwrap();
    process = network.run("solo");
    process.until_it_says("cannot reach").await;
    app.restart_from_disk();
    assert_goes_on(&node, &app, "after=a closed port").await;

    stop(process).await;
    fs::write(&file, "nonsense").unwrap();
    process = network.run("solo");
    assert_eq!(process.exit().await.code(), Some(1));
    assert!(process.output().contains("abci.pending, which says what it has not committed, is damaged"));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_gateway_says_what_it_has_waited_for_longest() {
    let (app, dir) = (Mock::serve(), tempfile::tempdir().unwrap());
    let path = dir.path().join("app");
    let settings = sheaf_abci::MempoolSettings {
        rechecks: true,
        prepares_proposals: false,
        max_pending: 9,
        max_bytes: 99,
    };
    let gateway = Gateway::new(
        AbciAddress::Unix(path.clone()),
        dir.path().join("pending"),
        None,
        settings,
        Arc::default(),
    );
    let gateway = Arc::new(gateway);
    assert_eq!(gateway.waiting_for(), None);

    let starting = gateway.clone();
    let start = std::thread::spawn(move || starting.is_blank());
    let away =
        eventually("a cause", async || gateway.waiting_for().filter(|wait| wait.cause.is_some())).await;
    assert!(away.call == "Info" && away.address.contains(path.to_str().unwrap()), "{away:?}");
    assert!(away.cause.unwrap().contains("start the application"));
    std::os::unix::fs::symlink(app.path(), &path).unwrap();
    assert!(start.join().unwrap().unwrap());
    assert_eq!(gateway.waiting_for(), None);

    let (release, released) = std::sync::mpsc::channel::<()>();
    app.state().spoil = Some(Box::new(move |say| {
        if let Say::CheckTx(_) = say {
            let _ = released.recv();
        }
        Some(say)
    }));
    let checking = gateway.clone();
    let check = std::thread::spawn(move || {
        checking.check(&[bytes::Bytes::from("a=1").into()], CheckTxType::New, |_| true)
    });
    let first =
        eventually("CheckTx", async || gateway.waiting_for().filter(|wait| wait.call == "CheckTx")).await;
    assert_eq!((first.cause.clone(), gateway.waiting_for()), (None, Some(first)));
    drop(release);
    check.join().unwrap().unwrap();
    assert_eq!(gateway.waiting_for(), None);
}
