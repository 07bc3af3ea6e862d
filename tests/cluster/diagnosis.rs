//! A node in trouble says why, and nothing that its clients or its operator do can silence it.

use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::process::Command;

use sheaf_client::Client;

use crate::by_hand::ByHand;
use crate::support::{
    Cluster, Http, KilledOnDrop, Load, Run, commit, eventually, metric, sheaf, until, until_problem,
    until_well,
};

/// Waits for a problem, and asserts that every other place has it too.
pub async fn assert_diagnosed(node: &Client, log: impl Fn() -> String, code: &str, words: &[&str]) {
    until_problem(node, code, words).await;
    let is_warning = |line: &str| line.contains("WARN") && line.contains(code) && line.contains(words[0]);
    until("the warning", async || log().lines().any(is_warning)).await;
    // On a busy host a diagnosis that rests on timing can lapse between two looks.
    until("/readyz, `sheaf status` and the metric to agree", async || {
        let readiness = Http::send(node, "GET /readyz", &[], b"");
        let status = sheaf(&["status", "--node", node.url()]).output().unwrap();
        readiness.status == if code == "slow_validator" { 200 } else { 503 }
            && readiness.json()["problem"]["code"] == code
            && status.status.code() == Some(1)
            && words.iter().all(|word| String::from_utf8_lossy(&status.stderr).contains(word))
            && metric(node, &format!("sheaf_problem{{code=\"{code}\"}}")).await == 1
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn without_a_quorum_it_says_who_is_missing_and_clients_that_have_left_hold_nothing() {
    let cluster = Cluster::up(&["--nodes", "5"]);
    let (node, pid) = (&cluster.nodes()[0], cluster.pids()[0]);
    until_well(node).await;
    let healthy = sheaf(&["status", "--node", node.url()]).succeeds();
    assert!(healthy.contains(&format!("{} (node0 node1 node2 node3 node4)", env!("CARGO_PKG_VERSION"))));

    [3, 4].into_iter().for_each(|stopped| cluster.stop(stopped));
    assert_diagnosed(node, || cluster.log(0), "no_quorum", &["node3", "node4", "1 more is needed"]).await;

    let open_files = || std::fs::read_dir(format!("/proc/{pid}/fd")).map_or(0, Iterator::count);
    let before = open_files();
    let clients: Vec<_> = (0..400)
        .map(|number| {
            let mut client = TcpStream::connect(node.url().trim_start_matches("http://")).unwrap();
            let request = match number % 2 {
                0 => format!(
                    "POST /v1/tx?wait=commit&timeout=5m HTTP/1.1\r\nhost: a\r\ncontent-length: 3\r\n\r\n{number:03}"
                ),
                _ => "GET /v1/stream HTTP/1.1\r\nhost: a\r\n\r\n".to_owned(),
            };
            client.write_all(request.as_bytes()).map(|()| client).unwrap()
        })
        .collect();
    until("the clients", async || !cfg!(target_os = "linux") || open_files() >= before + 200).await;
    drop(clients);
    until("their sockets to go", async || open_files() <= before + 10).await;

    cluster.start(3);
    until_well(node).await;
    until("the all-clear", async || cluster.log(0).contains("well again")).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_that_keeps_the_others_waiting_is_named() {
    // With deferred lanes it would keep nobody waiting for long.
    let cluster = Cluster::up(&["--slow", "node3=900ms", "--set", "delta=1s", "--set", "features=[]"]);
    let node = &cluster.nodes()[0];
    let load = Load::on(&cluster.nodes()[..1]);
    assert_diagnosed(node, || cluster.log(0), "slow_validator", &["validator node3"]).await;
    let validators = node.validator_statuses().await.unwrap();
    assert_eq!(validators.iter().max_by_key(|validator| validator.wait_ms).unwrap().name, "node3");
    cluster.localnet(&["slow", "node3", "0ms"]).succeeds();
    until_well(node).await;
    load.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_without_its_guardian_says_so_and_its_peers_say_whose_votes_they_lack() {
    let (network, names) = (ByHand::new(), ["alice", "bob"]);
    let (alice, bob) = (network.init("alice", &["--set=guardian=process"]), network.init("bob", &[]));
    network.found(&names);
    let [of_alice, of_bob] = names.map(|name| network.run(name));
    assert_diagnosed(&alice, || of_alice.output(), "not_signing", &["sheaf guardian run"]).await;
    assert_diagnosed(&bob, || of_bob.output(), "no_quorum", &["from alice", "have voted"]).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn probes_are_answered_while_the_application_is_awaited() {
    let network = ByHand::new();
    let node = network.init("solo", &["--set=app=abci:unix://absent.sock"]);
    network.found(&["solo"]);
    let mut process = network.run("solo");
    process.until_it_says("absent.sock").await;
    assert_eq!(Http::send(&node, "GET /healthz", &[], b"").status, 200);
    let problem = eventually("the diagnosis", async || {
        let problem = Http::send(&node, "GET /readyz", &[], b"").json()["problem"].take();
        (problem["code"] == "application_away").then_some(problem)
    });
    assert!(problem.await["message"].as_str().unwrap().contains("absent.sock"));
    sheaf(&["status", "--node", node.url()]).fails_saying(&["absent.sock"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_whose_standard_error_nobody_reads_commits_on_counts_what_it_drops_and_stops() {
    let network = ByHand::new();
    let node = network.init("solo", &[]);
    network.found(&["solo"]);
    for does_reader_leave in [false, true] {
        let (reader, full) = UnixStream::pair().unwrap();
        full.set_nonblocking(true).unwrap();
        while (&full).write(&[b'.'; 64]).is_ok() {}
        full.set_nonblocking(false).unwrap();
        let mut run = network.sheaf(&["run", "--home=solo"]);
        let mut process = KilledOnDrop(run.stderr(OwnedFd::from(full)).spawn().unwrap());
        until_well(&node).await;
        if does_reader_leave {
            reader.shutdown(Shutdown::Both).unwrap();
            until("dropped lines", async || metric(&node, "sheaf_dropped_log_lines_total").await > 0).await;
        }
        commit(&node, format!("committing={does_reader_leave}")).await;
        Command::new("sh").args(["-c", r#"kill "$0""#, &process.0.id().to_string()]).succeeds();
        assert_eq!(eventually("its end", async || process.0.try_wait().unwrap()).await.code(), Some(0));
    }
}
