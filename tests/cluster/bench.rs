//! `localnet bench` counts truly and cleans up. Nothing here judges speed.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;
use sysinfo::Signal;

use crate::support::{
    Background, Cluster, Permit, Run, commit, get_json, is_running, localnet, log_between, log_of,
    scratch_dir,
};

fn assert_sound(report: &Value) {
    for field in ["refused", "unconfirmed", "lost", "duplicated"] {
        assert_eq!(report[field], 0, "{field} in {report}");
    }
    assert_eq!(report["consistent"], true);
    let latency = |quantile: &str| report["latency_ms"][quantile].as_f64().unwrap();
    assert!(0.0 < latency("p50") && latency("p50") <= latency("p99"), "{report}");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_count_matches_what_the_log_gained() {
    let cluster = Cluster::up(&["--app", "none"]);
    let nodes = cluster.nodes();
    commit(&nodes[0], "from before the bench").await;
    let targets = nodes.iter().map(|node| node.url()).collect::<Vec<_>>().join(",");

    let load = ["bench", "--rate", "200", "--duration", "2s", "--warm-up", "500ms", "--tx-size", "100"];
    let report = localnet(&load).args(["--target", &targets]).json();

    assert_sound(&report);
    let committed = report["committed"].as_u64().unwrap();
    assert_eq!(committed + report["unsent"].as_u64().unwrap(), 400);
    assert_eq!(report["offered_tps"], 200.0);
    assert!(report["committed_tps"].as_f64().unwrap() <= 200.0);
    let size = 1 + 100 + committed;
    assert_eq!((&report["log_growth"], &report["warm_up_committed"]), (&(size - 1).into(), &100.into()));
    assert_eq!(nodes[0].status().await.unwrap().log_size, size);
    let log = log_of(&nodes[0], size as usize).await;
    assert!(log[1..].iter().all(|entry| entry.tx.len() == 100));
    assert!((0..4).all(|node| log[1..].iter().any(|entry| entry.proposer == format!("node{node}"))));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_kv_workload_sets_its_keys_and_is_found_by_hash_past_the_first_run_of_the_index() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let load = [
        "bench",
        "--workload",
        "kv",
        "--keys",
        "3",
        "--tx-size",
        "32",
        "--duration",
        "1s",
        "--warm-up",
        "0s",
    ];
    while node.status().await.unwrap().log_size < 70_000 {
        let report = localnet(&load).args(["--target", node.url()]).json();
        assert_sound(&report);
        assert_eq!((&report["workload"], &report["keys"]), (&"kv".into(), &3.into()));
    }
    let size = node.status().await.unwrap().log_size;
    let (oldest, newest) = (log_between(node, 0, 100).await, log_between(node, size - 1, size).await);
    assert_eq!(BTreeSet::from_iter(oldest.iter().map(|entry| &entry.tx[..17])).len(), 3);
    let (key, value) = str::from_utf8(&newest[0].tx[..16]).map(|key| (key, &newest[0].tx[17..])).unwrap();
    assert_eq!(node.kv(key).await.unwrap().unwrap(), value);
    for entry in [&oldest[0], &newest[0]] {
        let found = get_json(&format!("{}/v1/tx/{}", node.url(), entry.hash)).unwrap();
        assert_eq!(found["index"], entry.index);
    }
}

#[test]
fn a_peak_run_starts_its_own_cluster_and_removes_it() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());

    let load = ["bench", "--rate", "max", "--in-flight", "1000", "--duration", "2s", "--warm-up", "0s"];
    let report = localnet(&load).current_dir(&dir).json();

    assert_sound(&report);
    assert_eq!((&report["nodes"], &report["tx_size"]), (&4.into(), &512.into()));
    assert!(report["committed"].as_u64().unwrap() >= 1000);
    assert_eq!(report["peak_rss_mib"].as_f64().is_some_and(|mib| mib > 1.0), cfg!(target_os = "linux"));
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
}

#[test]
fn a_sweep_shows_a_paused_node_in_its_tail_and_on_its_page() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());

    let load =
        ["bench", "--rate", "100,200", "--duration", "3s", "--pause", "node3@1s+1s", "--report", "<b>.html"];
    let report = localnet(&load).current_dir(&dir).json();

    let runs = report["runs"].as_array().unwrap();
    assert_eq!(Vec::from_iter(runs.iter().map(|run| &run["offered_tps"])), [100.0, 200.0]);
    for run in runs {
        assert_sound(run);
        assert!(run["latency_ms"]["p99"].as_f64().unwrap() > 700.0, "{run}");
    }
    let page = fs::read_to_string(dir.path().join("<b>.html")).unwrap();
    assert_eq!((page.matches(r#"role="img""#).count(), page.matches("node3 paused for 1s").count()), (3, 2));
    assert!(page.contains("&lt;b&gt;.html") && !page.contains("src=") && !page.contains("href="));
}

#[test]
fn a_sweeps_table_has_a_column_for_each_way_that_a_transaction_goes_uncounted() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());

    let load = ["bench", "--nodes", "1", "--rate", "50,100", "--duration", "1s", "--warm-up", "0s"];
    let table = localnet(&load).current_dir(&dir).succeeds();

    let cells = |line: &str| line.split("  ").filter(|cell| !cell.is_empty()).count();
    let heading = table.lines().next().unwrap();
    for column in ["refused", "lost", "unconfirmed", "unsent", "unaudited"] {
        assert!(heading.contains(column), "{table}");
    }
    assert_eq!(Vec::from_iter(table.lines().map(cells)), [cells(heading); 3], "{table}");
}

#[tokio::test(flavor = "multi_thread")]
async fn ctrl_c_removes_the_benchs_cluster() {
    let (_permit, dir, logs) = (Permit::take::<1>(), scratch_dir(), scratch_dir());
    let mut command = localnet(&["bench", "--rate", "100", "--duration", "5min"]);
    let mut bench = Background::spawn(command.current_dir(&dir), &logs.path().join("bench.log"));
    bench.until_it_says("Sending").await;
    let cluster_dir = fs::read_dir(&dir).unwrap().next().unwrap().unwrap().path();
    let status = localnet(&["status", "--dir"]).arg(cluster_dir).json();

    bench.signal(Signal::Interrupt);

    assert_eq!(bench.exit().await.code(), Some(1));
    assert!((0..4).all(|node| !is_running(status["nodes"][node]["pid"].as_u64().unwrap() as u32)));
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
}

#[test]
fn a_load_that_makes_no_sense_is_refused() {
    let cases: [(&[&str], &str); 11] = [
        (&["--keys", "5"], "--workload kv"),
        (&["--workload", "kv", "--keys", "0"], "--keys"),
        (&["--workload", "kv", "--tx-size", "31"], "at least 32"),
        (&["--pause", "node3"], "node3@5s+1s"),
        (&["--pause", "node3@20s+1s"], "outlasts"),
        (&["--report", "no/such/page.html"], "--report"),
        (&["--rate", "0"], "or `max`"),
        (&["--tx-size", "1048577"], "--tx-size"),
        (&["--duration", "0s"], "--duration"),
        (&["--rate", "5", "--in-flight", "5"], "--in-flight"),
        (&["--target", "not a url"], "not a node's URL"),
    ];
    for (options, complaint) in cases {
        localnet(&["bench"]).args(options).fails_saying(&[complaint]);
    }
}
