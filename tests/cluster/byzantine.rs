//! One node of four misbehaves, and the others keep their promises.

use std::collections::HashSet;

use futures_util::future::join_all;
use sheaf_client::Client;

use crate::deferral::is_deferred;
use crate::support::{
    Cluster, Permit, Run, assert_one_log_holds, commit_through_each, eventually, localnet, metric,
    scratch_dir, until,
};

/// Loads the honest nodes until `has_misbehaved` says so of them, and then checks their logs.
async fn withstands(behaviour: &str, has_misbehaved: impl AsyncFn(&[Client]) -> bool) -> Cluster {
    withstands_with(behaviour, &[], has_misbehaved).await
}

async fn withstands_with(
    behaviour: &str,
    options: &[&str],
    has_misbehaved: impl AsyncFn(&[Client]) -> bool,
) -> Cluster {
    // First in the ranking, where it can do the most harm.
    let cluster = Cluster::up(&[&["--byzantine", &format!("node0={behaviour}")], options].concat());
    let honest = &cluster.nodes()[1..];

    let mut accepted = Vec::new();
    until(format!("node0 to {behaviour}"), async || {
        for node in honest {
            accepted.push(node.submit(format!("during-{}=1", accepted.len())).await.unwrap());
        }
        accepted.len() >= 100 && has_misbehaved(honest).await
    })
    .await;
    for hash in &accepted {
        eventually(hash, async || honest[0].tx(hash).await.unwrap()).await;
    }

    let log = assert_one_log_holds(honest, &commit_through_each(honest, "after", 5).await).await;
    let logged: HashSet<_> = log.iter().map(|entry| entry.hash).collect();
    assert!(accepted.iter().all(|hash| logged.contains(hash)));
    let verdict = cluster.localnet(&["verify"]).json();
    assert_eq!(verdict["consistent"], true);
    assert_eq!(verdict["nodes"][0]["byzantine"], behaviour);
    assert!(verdict["nodes"][0]["log_size"].is_null());
    assert_eq!(cluster.pids().len(), 4, "a node died");
    for name in ["node1", "node2", "node3"] {
        assert_eq!(total(honest, &format!(r#"sheaf_dead_slots_total{{validator="{name}"}}"#)).await, 0);
        assert_eq!(total(honest, &format!(r#"sheaf_distrusted_total{{validator="{name}"}}"#)).await, 0);
    }
    cluster
}

async fn total(nodes: &[Client], series: &str) -> u64 {
    join_all(nodes.iter().map(|node| metric(node, series))).await.into_iter().sum()
}

/// A block that no honest node would sign: a broken one, or one with a transaction that nobody sent.
async fn saw_a_rival_block(nodes: &[Client]) -> bool {
    saw_a_dead_slot(nodes).await || nodes[0].kv("rival").await.unwrap().is_some()
}

async fn saw_a_dead_slot(nodes: &[Client]) -> bool {
    total(nodes, r#"sheaf_dead_slots_total{validator="node0"}"#).await > 0
}

async fn saw_a_forgery(nodes: &[Client]) -> bool {
    total(nodes, r#"sheaf_dropped_packets_total{reason="forged"}"#).await > 0
}

#[tokio::test(flavor = "multi_thread")]
async fn an_equivocating_node_splits_nothing() {
    withstands("equivocate", saw_a_rival_block).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_censoring_node_keeps_nothing_out() {
    withstands("censor", async |nodes| {
        saw_a_rival_block(nodes).await || !nodes[0].evidence().await.unwrap().is_empty()
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn withheld_blocks_are_fetched_from_others() {
    // On loopback a block that was sent is almost never fetched. Without deferred lanes nothing is forwarded instead.
    let has_fetched = async |nodes: &[Client]| total(nodes, "sheaf_repaired_blocks_total").await >= 20;
    withstands_with("withhold", &["--set", "features=[]"], has_fetched).await;
    withstands("withhold", async |nodes| is_deferred(&nodes[0], "node0").await || has_fetched(nodes).await)
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_spoiling_node_is_ignored_and_spoils_again_after_a_restart() {
    let cluster = withstands("spoil", saw_a_forgery).await;

    cluster.localnet(&["down"]).succeeds();
    assert!(cluster.bring_up(&[]).contains("Byzantine: node0=spoil"));

    let honest = &cluster.nodes()[1..];
    let mut serial = 0..;
    until("another forgery", async || {
        honest[0].submit(format!("again-{}=1", serial.next().unwrap())).await.unwrap();
        saw_a_forgery(honest).await
    })
    .await;
    assert_eq!(cluster.localnet(&["status"]).json()["faults"]["byzantine"]["node0"], "spoil");
    cluster.localnet(&["up", "--byzantine", "node0=censor"]).fails_saying(&["node0=spoil, not censor"]);
    cluster.localnet(&["up", "--byzantine", "node1=spoil"]).fails_saying(&["without --byzantine node1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_splits_the_inputs_is_deferred() {
    for behaviour in ["split", "alternate"] {
        withstands(behaviour, async |nodes| is_deferred(&nodes[0], "node0").await).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lagging_node_is_deferred_or_forwarded() {
    withstands("lag", async |nodes| {
        is_deferred(&nodes[0], "node0").await || total(nodes, "sheaf_forwarded_pieces_total").await >= 20
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_starved_node_gets_full_blocks_from_its_peers() {
    withstands_with("starve", &["--set", "max_block_bytes=1048576"], async |nodes| {
        total(nodes, "sheaf_forwarded_pieces_total").await + total(nodes, "sheaf_repaired_blocks_total").await
            >= 20
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forging_node_is_distrusted() {
    withstands("forge", async |nodes| {
        total(nodes, r#"sheaf_distrusted_total{validator="node0"}"#).await >= 3
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_broken_chain_kills_only_its_own_slots_in_either_scheme() {
    for scheme in ["block_ids=chained", "block_ids=double"] {
        withstands_with("break-chain", &["--set", scheme], saw_a_dead_slot).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn bad_coding_kills_only_its_own_slots() {
    withstands("bad-coding", saw_a_dead_slot).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_that_corrupts_shreds_harms_no_block() {
    withstands_with("corrupt-relay", &["--set", "dissemination=relay"], saw_a_forgery).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_relay_that_drops_shreds_harms_no_block() {
    // With sound relays a node gets all 64 shreds of each of the other three blocks in a slot.
    let gets_too_few = async |nodes: &[Client]| {
        let received = total(nodes, r#"sheaf_net_frames_total{channel="shreds",direction="in"}"#).await;
        let slots = total(nodes, "sheaf_applied_slot").await;
        slots > 90 && received < slots * 3 * 60
    };
    withstands_with("drop-relay", &["--set", "dissemination=relay"], gets_too_few).await;
}

#[test]
fn bench_loads_and_judges_only_the_honest_nodes() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());
    let load = ["bench", "--rate", "50", "--duration", "2s", "--warm-up", "0s"];

    let faults = ["--byzantine", "node3=equivocate", "--latency", "20ms"];
    let report = localnet(&load).args(faults).current_dir(&dir).json();

    assert_eq!((&report["nodes"], &report["consistent"]), (&3.into(), &true.into()));
    assert_eq!((&report["lost"], &report["duplicated"]), (&0.into(), &0.into()));
    assert!(report["latency_ms"]["p50"].as_f64().unwrap() >= 40.0, "{report}");
}
