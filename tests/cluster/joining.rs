//! Nodes that come late, or come back, to a network that has pruned its past.

use std::fs;
use std::net::TcpListener;
use std::path::PathBuf;

use serde_json::Value;
use sheaf_client::{Client, Committed};
use sysinfo::Signal;

use crate::support::{
    Background, Cluster, Http, Run, commit, commit_through_each, eventually, metric, sheaf, until,
};

/// An observer that is set up and run as on a host of its own.
struct Newcomer {
    home: PathBuf,
    client: Client,
}

impl Newcomer {
    fn join(cluster: &Cluster, peer: &Client, waypoint: &str) -> Self {
        let api = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let home = cluster.scratch().join("newcomer");
        sheaf(&["join", "--peer", peer.url(), "--waypoint", waypoint, "--home", home.to_str().unwrap()])
            .args(["--set", &format!("api.listen={api}"), "--set", "p2p.listen=127.0.0.1:0"])
            .args(["--address", "127.0.0.1:9"])
            .succeeds();
        Self { home, client: Client::new(&format!("http://{api}")).unwrap() }
    }

    async fn run(&self) -> Background {
        let log = self.home.with_extension("log");
        let mut node = Background::spawn(sheaf(&["run", "--home"]).arg(&self.home), &log);
        node.until_it_says("started").await;
        node
    }
}

fn up(settings: &[&str]) -> Cluster {
    let quick = ["epoch_duration=1s", "pipeline_depth=4", "idle_interval=100ms", "slot_interval=50ms"];
    let options: Vec<_> = quick.iter().chain(settings).flat_map(|setting| ["--set", setting]).collect();
    Cluster::up(&options)
}

fn get(node: &Client, path: &str) -> Value {
    let answer = Http::send(node, &format!("GET {path}"), &[], &[]);
    let (status, json) = (answer.status, answer.json());
    assert_eq!(status, 200, "{path} at {}: {json}", node.url());
    json
}

async fn until_pruned(nodes: &[Client], index: u64) {
    for node in nodes {
        until("pruning", async || node.status().await.unwrap().first_index > index).await;
    }
}

async fn until_ready(node: &Client) {
    until("readiness", async || node.ready().await.unwrap_or(false)).await;
}

/// Compares each slot after `after` up to the last of `receipts`, with its entries, and returns that slot.
async fn assert_agreement(nodes: &[Client], after: u64, receipts: &[Committed]) -> u64 {
    let last = receipts.iter().map(|receipt| receipt.slot).max().unwrap();
    let mut histories = Vec::new();
    for node in nodes {
        until("a slot", async || node.status().await.unwrap().slot >= last).await;
        let slots: Vec<_> = (after..=last).map(|slot| get(node, &format!("/v1/slot/{slot}"))).collect();
        let [from, to] = [&slots[0], &slots[slots.len() - 1]].map(|slot| slot["log_size"].as_u64().unwrap());
        let log = node.log(from, (to - from) as usize).await.unwrap();
        assert!(receipts.iter().all(|receipt| log[(receipt.index - from) as usize].hash == receipt.hash));
        // How a node saw a slot decided is its own affair.
        let agreed = ["epoch", "ranking", "entries", "log_size", "time_ms"];
        let slots: Vec<_> = slots.iter().map(|slot| agreed.map(|field| slot[field].clone())).collect();
        histories.push((slots, log));
    }
    assert!(histories.iter().all(|history| *history == histories[0]), "{histories:#?}");
    last
}

#[tokio::test(flavor = "multi_thread")]
async fn an_archive_a_pruned_and_a_restored_node_agree_on_every_ranking_and_entry() {
    let cluster = up(&["retain_epochs=6", "dedup_window=1h"]);
    cluster.localnet(&["add", "--observer", "--set", "retain_epochs=0"]).succeeds();
    let nodes = cluster.nodes();
    let (pruned, archive) = (&nodes[0], &nodes[4]);
    let early = commit_through_each(&nodes, "early", 60).await;
    cluster.kill(3);
    commit(pruned, "colour=green").await;
    until_pruned(&nodes[..3], early.len() as u64 - 1).await;

    let waypoint = get(archive, "/v1/epoch/1")["waypoint"].as_str().unwrap().to_owned();
    let newcomer = Newcomer::join(&cluster, pruned, &waypoint);
    let mut process = newcomer.run().await;
    process.until_it_says("restored a snapshot").await;
    let restored = &newcomer.client;
    until_ready(restored).await;
    assert_eq!(restored.kv("colour").await.unwrap().unwrap(), b"green");
    assert_eq!(Http::send(restored, "GET /v1/log?from=0", &[], &[]).status, 410);

    let three = [archive.clone(), pruned.clone(), restored.clone()];
    let mut compared = commit(restored, "hello=again").await.slot;
    let first_epoch = restored.status().await.unwrap().epoch;
    let mut round = 0;
    while restored.status().await.unwrap().epoch < first_epoch + 4 {
        // Only the snapshot tells the restored node that this is a copy.
        for node in &three {
            let copy = commit(node, format!("early-0-{0}={0}", round % 60)).await;
            assert_eq!((copy.duplicate, copy.index), (true, early[round % 60].index));
        }
        let receipts = commit_through_each(&three, &format!("round{round}"), 5).await;
        (compared, round) = (assert_agreement(&three, compared, &receipts).await, round + 1);
    }

    let last = commit(restored, "last=one").await;
    sheaf(&["verify-tx", &last.hash.to_string(), "--waypoint", &waypoint, "--node", restored.url()])
        .succeeds();
    assert_eq!(archive.log(0, 1).await.unwrap()[0].index, 0);
    let epochs = (0..=first_epoch + 3)
        .map(|epoch| three.each_ref().map(|node| get(node, &format!("/v1/epoch/{epoch}"))));
    let epochs: Vec<_> = epochs.collect();
    assert!(epochs.iter().all(|[archive, pruned, restored]| archive == pruned && pruned == restored));
    // The shuffle is random, and gives a silent validator one chance in a hundred against each of the others.
    assert!(epochs.iter().rev().take(4).any(|[epoch, ..]| epoch["ranking"][3] == "node3"));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_that_returns_after_its_peers_have_pruned_restores_a_snapshot_and_signs() {
    let cluster = up(&["retain_epochs=3"]);
    let nodes = cluster.nodes();
    commit(&nodes[3], "before=1").await;
    cluster.kill(3);
    let missed = commit(&nodes[0], "missed=2").await;
    until_pruned(&nodes[..3], missed.index).await;

    cluster.start(3);
    until_ready(&nodes[3]).await;
    until("signing", async || metric(&nodes[3], "sheaf_signing").await == 1).await;
    assert!(fs::read_to_string(cluster.home(3).join("node.log")).unwrap().contains("restored a snapshot"));
    // Now no quorum forms without it.
    cluster.kill(0);
    let epoch = nodes[3].status().await.unwrap().epoch;
    until("two more epochs", async || nodes[1].status().await.unwrap().epoch >= epoch + 2).await;
    commit(&nodes[3], "after=3").await;
    assert_eq!(nodes[3].kv("missed").await.unwrap().unwrap(), b"2");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_download_goes_on_after_a_kill_and_after_the_loss_of_a_peer() {
    let cluster = up(&["retain_epochs=3", "p2p.serve_rate=1MiB"]);
    let nodes = cluster.nodes();
    let (value, mut last) = (|key: u8| vec![key; 1_000_000], 0);
    for key in b'a'..b'm' {
        last = commit(&nodes[0], [vec![key, b'='], value(key)].concat()).await.index;
    }
    until_pruned(&nodes, last).await;
    // With the chain at a standstill, the snapshot stays the newest however slow this machine is.
    (2..4).for_each(|node| cluster.kill(node));
    let newcomer = Newcomer::join(&cluster, &nodes[0], &nodes[0].status().await.unwrap().waypoint);

    let mut process = newcomer.run().await;
    until("a chunk", async || get(&newcomer.client, "/v1/status")["snapshot"]["fetched"].as_u64() > Some(0))
        .await;
    assert_eq!(Http::send(&newcomer.client, "POST /v1/tx", &[], b"too=soon").status, 503);
    process.signal(Signal::Kill);
    process.exit().await;

    let mut process = newcomer.run().await;
    process.until_it_says("fetching a snapshot").await;
    cluster.kill(1);
    process.until_it_says("restored a snapshot").await;
    assert!(process.output().contains("on_disk=") && !process.output().contains("on_disk=0"));
    let restored = eventually("the API", async || newcomer.client.kv("l").await.ok()).await;
    assert!(restored == Some(value(b'l')));
    assert!(!newcomer.home.join("restore/body").exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_stops_when_its_peers_history_misses_its_waypoint() {
    let cluster = up(&[]);
    let nodes = cluster.nodes();
    let genesis = get(&nodes[0], "/v1/epoch/0")["waypoint"].as_str().unwrap().to_owned();
    let newcomer = Newcomer::join(&cluster, &nodes[0], &genesis);
    let (config, other) = (newcomer.home.join("node.toml"), format!("0:{}", "ab".repeat(32)));
    fs::write(&config, fs::read_to_string(&config).unwrap().replace(&genesis, &other)).unwrap();

    let mut process = newcomer.run().await;
    assert!(!newcomer.client.ready().await.unwrap());
    commit(&nodes[0], "past=it").await;
    process.until_it_says(&format!("without passing through the waypoint {other}")).await;
    assert_eq!(process.exit().await.code(), Some(1));
}
