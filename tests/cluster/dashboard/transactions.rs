//! Following transactions from the page.

use std::collections::BTreeSet;

use super::open;
use crate::support::{Cluster, Run, log_of, until};

#[tokio::test(flavor = "multi_thread")]
async fn a_copy_is_called_a_copy_and_the_box_offers_fresh_text() {
    let cluster = Cluster::up(&["--set", "dedup_window=1h"]);
    let Some(page) = open(&cluster).await else { return };
    let offered = || page.evaluate("document.getElementById('text').value").as_str().unwrap().to_owned();
    let mut offers = BTreeSet::from([offered()]);

    for text in ["a=1", "a=2", "a=1"] {
        page.send(text, "node1");
        assert!(offers.insert(offered()) && offered() != text);
    }

    page.until_fate(3, "committed", "entry 0 ").await;
    page.until_fate(2, "committed", "entry 1 ").await;
    page.until_fate(1, "copy", "already entry 0 ").await;

    // A node that is cut off answers from its own log, which must not pass for a new commit.
    log_of(&cluster.nodes()[0], 2).await;
    page.act("node0", "partition").await;
    page.send("a=2", "node0");
    page.until_fate(1, "copy", "already entry 1 ").await;

    // These two wait side by side, and then share one new entry.
    page.send("b=1", "node0");
    page.send("b=1", "node0");
    page.until_it_has("#journeys .waiting", 2, "cut off").await;
    page.act("node0", "heal").await;
    page.until_fate(2, "committed", "entry 2 ").await;
    page.until_fate(1, "copy", "already entry 2 ").await;
    assert_eq!(page.texts("#journeys code"), ["b=1", "b=1", "a=2", "a=1", "a=2"], "it keeps the last five");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_text_after_the_window_is_followed_to_its_new_entry() {
    let cluster = Cluster::up(&["--set", "dedup_window=2s", "--set", "idle_interval=100ms"]);
    let (Some(page), nodes) = (open(&cluster).await, cluster.nodes()) else { return };
    page.send("a=1", "node0");
    page.until_fate(1, "committed", "entry 0 ").await;
    let ledger_time = async || nodes[0].newest_slots(1).await.unwrap()[0].time_ms;
    let committed_at = ledger_time().await;
    until("the window to pass", async || ledger_time().await > committed_at + 8000).await;

    page.act("node0", "partition").await;
    page.send("a=1", "node0");
    page.until_fate(1, "waiting", "cut off").await;
    page.act("node0", "heal").await;

    page.until_fate(1, "committed", "entry 1 ").await;
    page.until_fate(2, "committed", "entry 0 ").await;
    let log = log_of(&nodes[1], 2).await;
    assert_eq!(log[0].hash, log[1].hash);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_of_the_last_few_is_followed_through_a_partition_a_failed_send_and_a_restart() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    let markup = "<img src=x onerror=alert(1)>=<b>1</b>";
    page.act("node0", "partition").await;

    page.send("to=the cut-off node", "node0");
    page.send(markup, "all");

    page.until_fate(2, "waiting", "It reached only node0, on the side that is cut off").await;
    page.until_fate(1, "committed", "3 of 4 nodes: node0 is cut off").await;
    assert_eq!(page.texts("#journeys code")[0], markup);
    assert_eq!(page.evaluate("document.querySelectorAll('img, b').length"), 0);
    page.photograph("cut-off");

    page.act("node3", "stop").await;
    page.send("to=the stopped node", "node3");
    page.until_fate(1, "failed", "node3 is down").await;
    page.click("#restore").await;
    page.until_fate(3, "committed", "Every node has it").await;
    page.until_fate(2, "committed", "Every node has it").await;

    // Without a quorum this one stays in the mempools, which the nodes save as they stop.
    cluster.kill(2);
    cluster.kill(3);
    page.send("across=a restart", "all");
    page.until_fate(1, "waiting", "There is no quorum").await;
    cluster.localnet(&["down"]).succeeds();
    page.until_fate(1, "waiting", "The cluster is down").await;
    cluster.bring_up(&[]);
    page.until_fate(1, "committed", "entry 2 ").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn one_that_dies_with_its_node_is_called_unconfirmed() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    page.act("node0", "partition").await;
    page.send("a=1", "node0");
    page.until_fate(1, "waiting", "cut off").await;

    page.act("node0", "stop").await;

    page.until_fate(1, "waiting", "No receipt came from node0, so it may be lost").await;
}
