//! Regions and slow nodes. A busy machine only adds to a delay, so every bound on time here is a lower one.

use std::fs;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use sheaf_client::Client;

use crate::support::{
    Cluster, Permit, Run, assert_one_log_holds, commit, commit_through_each, eventually, localnet,
    scratch_dir, sheaf_path, until,
};

/// A European spreadsheet saves a table like this. A round trip between its two regions takes 100.5 ms.
const TWO_REGIONS: &str =
    "\u{feff}One way, in ms;;\r\n\r\n;East;<b>West</b>\r\n<b>West</b>;40;2\r\nEast;1;60,5\r\n";

/// Returns QUIC's estimate of the round trip, once the node has one.
async fn round_trip(node: &Client, peer: &str) -> Duration {
    let series = format!("sheaf_net_rtt_seconds{{peer=\"{peer}\"}} ");
    let seconds = eventually(&series, async || {
        node.metrics().await.unwrap().lines().find_map(|line| line.strip_prefix(&series)?.parse().ok())
    });
    Duration::from_secs_f64(seconds.await)
}

async fn assert_round_trip_is_at_least(node: &Client, peer: &str, millis: u64) {
    let measured = round_trip(node, peer).await;
    assert!(measured >= Duration::from_millis(millis), "{measured:?} from {} to {peer}", node.url());
}

/// Returns the faults that a node has confirmed to be in force.
fn confirmed_faults(cluster: &Cluster, node: usize) -> Value {
    let read = |file| fs::read_to_string(cluster.home(node).join(file)).unwrap();
    let faults: Value = serde_json::from_str(&read("faults.json")).unwrap();
    assert_eq!(faults["id"].to_string(), read("faults.ack"));
    faults
}

#[tokio::test(flavor = "multi_thread")]
async fn regions_outlast_their_file_and_a_restart_and_cover_a_node_added_later() {
    let cluster = Cluster::planned();
    let file = cluster.scratch().join("regions.csv");
    fs::write(&file, TWO_REGIONS).unwrap();
    cluster.bring_up(&["--regions", file.to_str().unwrap()]);
    fs::remove_file(file).unwrap();
    let nodes = cluster.nodes();

    let began = Instant::now();
    let mut acknowledged = vec![commit(&nodes[0], "timed=1").await];
    // Every quorum has a node in the other region.
    assert!(began.elapsed() >= Duration::from_millis(100), "{:?}", began.elapsed());
    cluster.kill(1);
    cluster.start(1);
    assert_round_trip_is_at_least(&nodes[1], "node0", 100).await;

    let added = cluster.add(&[]);
    assert_round_trip_is_at_least(&added, "node3", 100).await;
    let latency = |from, to| {
        confirmed_faults(&cluster, from)["latencies"][cluster.record(to)["p2p"].as_str().unwrap()].clone()
    };
    assert_eq!([latency(4, 3), latency(3, 4), latency(0, 4)], ["60ms 500us", "40ms", "1ms"]);

    let status = cluster.localnet(&["status"]).json();
    assert_eq!([3, 4].map(|node| &status["nodes"][node]["region"]), ["<b>West</b>", "East"]);
    assert_eq!(status["faults"]["regions"]["one_way_ms"], json!([[1.0, 60.5], [40.0, 2.0]]));
    assert!(
        cluster.localnet(&["status"]).succeeds().contains("Regions: node0 in East, node1 in <b>West</b>")
    );
    acknowledged.extend(commit_through_each(&cluster.nodes(), "after", 2).await);
    assert_one_log_holds(&cluster.nodes(), &acknowledged).await;

    cluster.localnet(&["up", "--detach", "--regions", "world"]).fails_saying(&["another table"]);
    cluster
        .localnet(&["up", "--detach", "--latency", "5ms"])
        .fails_saying(&["with --regions, not --latency"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_stays_slow_through_a_partition_and_restarts_until_it_is_told_otherwise() {
    let cluster = Cluster::up(&["--slow", "node3=120ms"]);
    let nodes = cluster.nodes();
    let began = Instant::now();
    let mut acknowledged = vec![commit(&nodes[3], "timed=1").await];
    assert!(began.elapsed() >= Duration::from_millis(120), "{:?}", began.elapsed());

    let both = json!({ "node2": "80ms", "node3": "120ms" });
    assert_eq!(cluster.localnet(&["slow", "node2", "80ms"]).json(), json!({ "slow": both }));
    until("the delays to add up", async || {
        round_trip(&nodes[2], "node3").await >= Duration::from_millis(190)
    })
    .await;
    cluster.localnet(&["partition", "node0"]).succeeds();
    cluster.localnet(&["heal"]).succeeds();
    assert_eq!(
        [0, 2, 3].map(|node| confirmed_faults(&cluster, node)["lag"].clone()),
        ["0s", "80ms", "120ms"]
    );
    cluster.kill(2);
    cluster.start(2);
    assert_round_trip_is_at_least(&nodes[2], "node0", 80).await;
    assert_eq!(cluster.localnet(&["status"]).json()["faults"]["slow"], both);
    assert!(cluster.localnet(&["status"]).succeeds().contains("Slow: node3=120ms"));

    assert_eq!(cluster.localnet(&["slow", "node3", "0ms"]).json(), json!({ "slow": { "node2": "80ms" } }));
    assert_eq!(confirmed_faults(&cluster, 3)["lag"], "0s");
    cluster.localnet(&["slow", "node9", "1ms"]).fails_saying(&["no node `node9`"]);
    cluster.localnet(&["slow", "node3", "300"]).fails_saying(&["with its unit"]);
    cluster.localnet(&["slow", "node3", "1h"]).fails_saying(&["shorter delay"]);

    cluster.localnet(&["down"]).succeeds();
    cluster.localnet(&["up", "--detach", "--regions", "world"]).fails_saying(&["without --regions"]);
    cluster.bring_up(&["--slow", "node1=30ms"]);
    assert_round_trip_is_at_least(&nodes[1], "node2", 110).await;
    assert_eq!(
        cluster.localnet(&["status"]).json()["faults"]["slow"],
        json!({ "node1": "30ms", "node2": "80ms" })
    );
    acknowledged.extend(commit_through_each(&nodes, "after", 2).await);
    assert_one_log_holds(&nodes, &acknowledged).await;
}

#[test]
fn a_bench_reports_the_slow_nodes_clients_apart_and_names_the_regions() {
    let (_permit, dir) = (Permit::take::<1>(), scratch_dir());
    fs::write(dir.path().join("regions.csv"), TWO_REGIONS).unwrap();
    let bench = |options: &[&str]| {
        localnet(&["bench", "--rate", "40", "--duration", "2s"]).args(options).current_dir(&dir).json()
    };

    let report = bench(&["--regions", "regions.csv", "--slow", "node3=100ms", "--report", "page.html"]);
    let median = |field: &str| report[field]["p50"].as_f64().unwrap();
    assert!(median("latency_ms") >= 100.0 && median("slow_latency_ms") >= 200.0, "{report}");
    assert_eq!(report["faults"]["slow"], json!({ "node3": "100ms" }));
    let page = fs::read_to_string(dir.path().join("page.html")).unwrap();
    for text in ["node1 in &lt;b&gt;West&lt;/b&gt;", "Slow: node3=100ms", "slow mean ms"] {
        assert!(page.contains(text), "no {text} in {page}");
    }

    // With every node slow, nothing is left for the main figure.
    let report = bench(&["--nodes", "2", "--slow", "node0=20ms", "--slow", "node1=20ms"]);
    assert!(report["latency_ms"].is_null() && report["slow_latency_ms"].is_object(), "{report}");
    let report = bench(&["--nodes", "2", "--slow", "node0=0ms"]);
    assert!(report["latency_ms"].is_object() && report["slow_latency_ms"].is_null(), "{report}");
}

#[test]
fn delays_that_make_no_sense_are_refused_and_create_nothing() {
    let (cluster, sheaf) = (Cluster::planned(), sheaf_path());
    let sheaf = sheaf.to_str().unwrap();
    fs::write(cluster.scratch().join("ragged.csv"), ",A,B\n\nA,0,5\nB,5\n").unwrap();
    fs::write(cluster.scratch().join("far.csv"), ",Earth,Moon\nEarth,0,1300\nMoon,1300,0\n").unwrap();
    let cases: [(&[&str], &[&str]); 12] = [
        (&["--regions", "absent.csv"], &["absent.csv", "cannot read", "`world`"]),
        (&["--regions", "ragged.csv"], &["ragged.csv", "line 4", "needs 2 figures"]),
        (&["--regions", "far.csv"], &["--regions", "over 500ms"]),
        (&["--regions", "world", "--latency", "5ms"], &["--regions", "cannot be used with", "--latency"]),
        (&["--regions", "world", "--node-bin", sheaf], &["no code for", "--regions"]),
        (&["--slow", "node3"], &["NODE=DELAY"]),
        (&["--slow", "node3=300"], &["with its unit"]),
        (&["--slow", "node4=1ms"], &["no node `node4`", "node0 to node3"]),
        (&["--slow", "node4=0ms"], &["no node `node4`"]),
        (&["--slow", "node3=1ms", "--slow", "node3=2ms"], &["one delay"]),
        (&["--slow", "node2=1500ms", "--slow", "node3=1500ms"], &["round trip", "shorter delay"]),
        (&["--slow", "node3=1ms", "--node-bin", sheaf], &["no code for", "--slow"]),
    ];
    for command in [&["up", "--detach"][..], &["bench"], &["chaos"]] {
        for (options, complaint) in cases {
            cluster.localnet(command).args(options).current_dir(cluster.scratch()).fails_saying(complaint);
            assert_eq!(
                fs::read_dir(cluster.dir()).into_iter().flatten().count(),
                0,
                "{command:?} {options:?}"
            );
        }
    }

    cluster.bring_up(&["--nodes", "1", "--node-bin", sheaf]);
    cluster.localnet(&["slow", "node0", "5ms"]).fails_saying(&["no code for delays", "without --node-bin"]);
    let target = cluster.nodes()[0].url().to_owned();
    localnet(&["bench", "--slow", "node0=5ms", "--target", &target]).fails_saying(&["cannot be used with"]);
}

#[test]
fn the_simulator_takes_the_same_delays_and_reports_milliseconds() {
    let sim = |options: &[&str]| {
        let mut command = localnet(&["sim", "--duration", "1s", "--warm-up", "500ms"]);
        command.args(options);
        command
    };
    let figure = |report: &Value, field: &str| report[field]["mean"].as_f64().unwrap();

    let even = sim(&["--latency", "50ms"]).json();
    assert!((figure(&even, "latency_ms") - 50.0 * figure(&even, "latency_delays")).abs() < 1.0, "{even}");
    assert!(even["slow_latency_ms"].is_null(), "{even}");
    for costs in [&["--cpu"][..], &["--cores", "1"], &["--bandwidth", "2MB", "--tx-size", "1KiB"]] {
        let costly = sim(&["--latency", "50ms"]).args(costs).json();
        assert_ne!(costly["trace_hash"], even["trace_hash"], "{costs:?}");
    }

    let uneven = ["--regions", "world", "--slow", "node3=100ms"];
    // Oregon's block and the answer from its nearest neighbour take this long by themselves.
    assert!(figure(&sim(&uneven).json(), "slow_latency_ms") >= 152.0);
    assert!(sim(&uneven).succeeds().contains("at slow nodes"));

    sim(&["--slow", "node4=1ms"]).fails_saying(&["node0 to node3"]);
    sim(&["--regions", "world", "--latency", "5ms"]).fails_saying(&["cannot be used with"]);
    sim(&["--bandwidth", "1Gbps"]).fails_saying(&["not bits", "125MB"]);
    sim(&["--tx-size", "1"]).fails_saying(&["a transaction must have"]);
    for option in [["--regions", "world"], ["--slow", "node0=1ms"], ["--cores", "2"]] {
        localnet(&["sim", "--sweep"]).args(option).fails_saying(&["cannot be used with"]);
    }
}
