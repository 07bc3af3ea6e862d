//! What the page says when the cluster, or a part of it, cannot commit.

use std::process::Command;

use serde_json::json;

use super::browser::Browser;
use super::{address, open};
use crate::support::{Cluster, Run, eventually, get_json};

/// Waits for this headline, and asserts that nothing on the page still looks live.
async fn until_stalled(page: &Browser, headline: &str, remedy: &str) {
    page.until_it_has("#headline", 1, headline).await;
    page.until_it_has("#reason", 1, remedy).await;
    assert_eq!(page.texts("#throughput, #latency"), ["–", "–"]);
    assert_eq!(page.texts("#nodes .well, #nodes .faulty"), [""; 0]);
    assert!(page.texts("#window")[0].starts_with("Not live"));
}

async fn until_live(page: &Browser) {
    page.until_it_has("#nodes .well", 4, "committing").await;
    page.until_it_has("#throughput", 1, " a second").await;
    page.until_it_has("#latency", 1, " ms").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn it_says_why_nothing_commits_and_shows_no_stale_figure() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    page.click("#load").await;
    until_live(&page).await;

    page.act("node2", "stop").await;
    page.act("node3", "stop").await;
    assert_eq!(cluster.pids().len(), 2);
    until_stalled(&page, "there is no quorum", "start enough of node2 and node3").await;
    page.until_it_has("#reason", 1, "3 of 4").await;
    page.photograph("no-quorum");

    page.click("#restore").await;
    until_live(&page).await;
    // The latency's line breaks where nothing was measured, and does not fall to its axis, which is at 30.
    let line = page.evaluate("document.querySelector('#latency-chart path').getAttribute('d')");
    assert!(!line.as_str().unwrap().split(['M', 'L']).any(|point| point.ends_with(",30")), "{line}");

    cluster.kill_all_at_once().await;
    until_stalled(&page, "every node is down", "Press Start").await;

    cluster.localnet(&["down"]).succeeds();
    until_stalled(&page, "The cluster is down", "localnet up").await;
    page.photograph("down");
    cluster.bring_up(&[]);
    until_live(&page).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_quorum_is_counted_in_stake() {
    let cluster = Cluster::up(&["--stakes", "5,1,1,1"]);
    let Some(page) = open(&cluster).await else { return };
    page.until_it_has("#lanes .committed", 1, "").await;

    page.act("node0", "stop").await;

    until_stalled(&page, "there is no quorum", "6 of 8. The validators that run and reach each other hold 3")
        .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stall_among_running_nodes_is_explained_by_a_nodes_own_diagnosis() {
    let cluster = Cluster::up(&["--nodes", "2"]);
    let Some(page) = open(&cluster).await else { return };
    page.until_it_has("#lanes .committed", 1, "").await;

    Command::new("sh").args(["-c", &format!("kill -STOP {}", cluster.pids()[1])]).succeeds();

    until_stalled(&page, "the nodes are waiting", "node0 reports: there is no quorum").await;
    page.until_it_has("#node1", 1, "not answering").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_view_follows_the_side_that_commits_and_both_sides_are_shown() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    page.until_it_has("#lanes .committed", 1, "").await;

    page.act("node0", "partition").await;

    // The first state that has the partition has already left node0, which has had no time to fall behind.
    let has_two_sides = |state: &serde_json::Value| state["sides"][1]["nodes"] == json!(["node0"]);
    let url = format!("{}/state", address(&cluster));
    let state = eventually("two sides", async || get_json(&url).filter(has_two_sides)).await;
    assert_ne!(state["witness"], "node0");
    page.until_it_has("#headline", 1, "node0 is cut off. The others carry on").await;
    page.until_it_has("#lanes .missing[title^=node0]", 2, "").await;

    page.act("node1", "partition").await;
    until_stalled(&page, "there is no quorum", "rejoin the two sides").await;

    page.act("node2", "partition").await;
    page.until_it_has("#headline", 1, "node3 is cut off. The others carry on").await;
    page.until_it_has("#nodes .well", 3, "committing, side B").await;
    page.until_it_has("#node3.halted", 1, "no quorum, side A, cut off").await;
    page.until_it_has("#faults li", 1, "node0, node1 and node2. It runs 3 of 4 stake, which is a quorum")
        .await;
    page.until_it_has("#faults li", 1, "is node3. It runs 1 of 4 stake, and a quorum is 3").await;
    page.photograph("partition");

    page.until_it_has("#node3 button[value=partition]", 1, "Rejoin").await;
    page.act("node3", "partition").await;
    page.until_it_has("#nodes .well", 4, "committing").await;
    assert_eq!(cluster.manifest()["partition"], json!([]));
}
