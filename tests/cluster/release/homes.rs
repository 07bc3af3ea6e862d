//! Homes that released nodes wrote: archives and pruned ones, stopped cleanly and killed.

use std::process::Command;

use serde_json::Value;
use sheaf_client::{Client, Entry};
use sysinfo::Signal;

use super::contents::{assert_values_follow, fill};
use super::{assert_reports_the_same, released, released_sheaf};
use crate::by_hand::{ByHand, NAMES};
use crate::support::{
    Background, Load, Run, assert_one_log_holds, commit_through_each, epoch_of, get_json, log_between,
    sheaf_path, until, until_epoch, until_signing,
};

/// For each of `NAMES`, how much it keeps and how it is stopped.
const FATES: [(&str, Signal); 4] = [
    ("retain_epochs=0", Signal::Kill),
    ("retain_epochs=1", Signal::Kill),
    ("retain_epochs=0", Signal::Term),
    ("retain_epochs=1", Signal::Term),
];

/// The epoch in which the released nodes are stopped.
const LAST_EPOCH: u64 = 3;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn archives_and_pruned_homes_open_whole_after_a_stop_or_a_kill_and_go_on() {
    let mut network = ByHand::running(released("sheaf"));
    let nodes: Vec<_> = (NAMES.iter().zip(FATES))
        .map(|(name, (retention, _))| {
            network.init(name, &["--set", retention, "--set", "idle_interval=100ms"])
        })
        .collect();
    network.found(&NAMES);
    let mut processes = start_all(&network).await;
    let mut receipts = Vec::new();
    for epoch in 0..LAST_EPOCH {
        receipts.extend(fill(&nodes, &format!("epoch{epoch}")).await);
        network.end_epoch(&NAMES, &nodes[0]);
        until_epoch(&nodes, epoch + 1).await;
    }
    receipts.extend(fill(&nodes, "last").await);
    let log = assert_one_log_holds(&nodes[..1], &receipts).await;
    let horizon = nodes[0].epoch(LAST_EPOCH - 1).await.unwrap().unwrap().log_size;
    let first_indexes = [0, horizon, 0, horizon];
    let mut answers = Vec::new();
    for (node, first_index) in nodes.iter().zip(first_indexes) {
        until("pruning", async || node.status().await.unwrap().first_index == first_index).await;
        assert_values_follow(node, &log).await;
        answers.push(history_as_served(node, &log[first_index as usize..]));
    }

    // The nodes stop in the middle of slots, each with receipts of its own to honour.
    let loads: Vec<_> = nodes.chunks(1).map(Load::on).collect();
    for load in &loads {
        load.goes_on().await;
    }
    processes.iter_mut().zip(FATES).for_each(|(process, (_, signal))| process.signal(signal));
    let mut own_receipts = Vec::new();
    for (mut process, load) in processes.into_iter().zip(loads) {
        process.exit().await;
        own_receipts.push(load.finish().await.committed);
    }

    // Each node runs alone at first, so that all it serves comes from its own disk and none from a peer.
    network.switch_to(sheaf_path());
    for (number, (name, node)) in NAMES.iter().zip(&nodes).enumerate() {
        let (first_index, checked) = (first_indexes[number], check_with_both_builds(&network, name));
        let mut process = network.run(name);
        process.until_it_says("started").await;
        let status = node.status().await.unwrap();
        assert_eq!((status.first_index, status.epoch), (first_index, LAST_EPOCH), "{name}");
        assert!(status.log_size >= first_index + checked["entries"].as_u64().unwrap(), "{name}: {checked}");

        let kept = log_between(node, first_index, status.log_size).await;
        let whole = [&log[..first_index as usize], &kept].concat();
        assert!(whole.starts_with(&log), "{name}'s log has changed");
        for receipt in &own_receipts[number] {
            assert_eq!(
                whole.get(receipt.index as usize).map(|entry| entry.hash),
                Some(receipt.hash),
                "{name}"
            );
        }
        assert_values_follow(node, &whole).await;
        for (now, then) in history_as_served(node, &log[first_index as usize..]).iter().zip(&answers[number])
        {
            assert_reports_the_same(now, then);
        }
    }

    let _processes = start_all(&network).await;
    receipts.extend(own_receipts.concat());
    receipts.extend(commit_through_each(&nodes, "upgraded", 2).await);
    assert_one_log_holds(&[nodes[0].clone(), nodes[2].clone()], &receipts).await;
    network.end_epoch(&NAMES, &nodes[0]);
    for node in &nodes {
        until("the next epoch", async || epoch_of(node).await > LAST_EPOCH).await;
        until_signing(node).await;
        assert_eq!(node.evidence().await.unwrap(), []);
    }
    until("pruning to go on", async || nodes[1].status().await.unwrap().first_index > horizon).await;
}

async fn start_all(network: &ByHand) -> [Background; 4] {
    let mut processes = NAMES.map(|name| network.run(name));
    for process in &mut processes {
        process.until_it_says("started").await;
    }
    processes
}

/// Returns what a node says of every epoch, and of the slot and the hash of each of these entries.
fn history_as_served(node: &Client, entries: &[Entry]) -> Vec<Value> {
    let epochs = (0..=LAST_EPOCH).map(|epoch| format!("epoch/{epoch}"));
    let places =
        entries.iter().flat_map(|entry| [format!("slot/{}", entry.slot), format!("tx/{}", entry.hash)]);
    let get = |route: String| {
        let mut answer = get_json(&format!("{}/v1/{route}", node.url())).expect(&route);
        // A node remembers only while it runs how each lane's block reached it.
        answer.as_object_mut().unwrap().remove("lanes");
        answer
    };
    epochs.chain(places).map(get).collect()
}

/// Asserts that both builds' `db check` count the same in a home, and returns the release's report. Each reads a
/// copy, since opening a database repairs what a kill left, and the node must meet that itself.
fn check_with_both_builds(network: &ByHand, name: &str) -> Value {
    let check = |mut command: Command, copy: &str| {
        let copy = network.path(&format!("{name}-{copy}"));
        Command::new("cp").arg("-R").arg(network.path(name)).arg(&copy).succeeds();
        command.args(["db", "check", "--home"]).arg(copy).json()
    };
    let report = check(released_sheaf(&[]), "released");
    assert_reports_the_same(&check(network.sheaf(&[]), "current"), &report);
    report
}
