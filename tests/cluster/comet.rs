//! CometBFT's JSON-RPC on a node that has no ABCI application.

use serde_json::{Value, json};
use sheaf_client::{Client, TxHash};

use crate::by_hand::ByHand;
use crate::support::{Http, commit, eventually};

fn get(node: &Client, target: &str) -> Value {
    Http::send(node, &format!("GET {target}"), &[], &[]).json()
}

fn post(node: &Client, method: &str, params: Value) -> Value {
    let call = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    Http::send(node, "POST /", &[], call.to_string().as_bytes()).json()
}

/// Returns the application's hash, once `status` has all that CosmJS refuses to do without.
fn status_for_cosmjs(node: &Client) -> String {
    let info = &post(node, "status", json!({}))["result"]["sync_info"];
    for field in ["latest_block_hash", "latest_app_hash", "latest_block_time", "latest_block_height"] {
        assert!(!info[field].as_str().unwrap().is_empty(), "{field} is empty in {info}");
    }
    info["latest_app_hash"].as_str().unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn status_has_no_empty_hash_before_the_first_slot_or_after_it() {
    let network = ByHand::new();
    let [kv, none] = ["kv", "none"].map(|app| network.init(app, &["--set", &format!("app={app}")]));
    network.found(&["kv", "none"]);
    // Each is alone, and so has no quorum.
    for (name, node) in [("kv", &kv), ("none", &none)] {
        let mut process = network.run(name);
        process.until_it_says("started").await;
        assert_eq!(status_for_cosmjs(node), "00".repeat(32));
    }

    for app in ["kv", "none"] {
        let name = format!("solo-{app}");
        let node = network.init(&name, &["--set", &format!("app={app}")]);
        std::fs::remove_file(network.path("genesis.json")).unwrap();
        network.found(&[&name]);
        let mut process = network.run(&name);
        process.until_it_says("started").await;
        let hash = commit(&node, "colour=green").await.hash;
        eventually("a checkpoint", async || node.tx_proof(&hash).await.ok().flatten()).await;
        assert_eq!(status_for_cosmjs(&node) == "00".repeat(32), app == "none");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn no_argument_is_ignored_in_silence() {
    let network = ByHand::new();
    let node = network.init("solo", &[]);
    network.found(&["solo"]);
    let mut process = network.run("solo");
    process.until_it_says("started").await;
    commit(&node, "colour=green").await;
    let tx = format!("/tx?hash=0x{}", TxHash::of("colour=green"));

    let refusals = [
        (get(&node, &format!("{tx}&prove")), "`prove` has no value"),
        (get(&node, "/abci_query?data=0x61&hieght=1"), "no argument `hieght`"),
        (get(&node, "/abci_query?data=0x61&data=0x62"), "given twice"),
        (get(&node, "/abci_query?data=0x61&height=1"), "only for the latest height"),
        (get(&node, "/status?height=1"), "it takes none"),
        (post(&node, "abci_info", json!({ "height": "1" })), "no argument `height`"),
        (post(&node, "broadcast_tx_sync", json!({ "tx": "YT0x", "mode": "block" })), "`mode`"),
        (post(&node, "broadcast_tx_sync", json!(["YT0x", true])), "no argument number 2"),
    ];
    for (answer, expected) in refusals {
        assert_eq!(answer["error"]["code"], -32602, "{answer}");
        assert!(answer["error"]["data"].as_str().unwrap().contains(expected), "{answer}");
    }

    let usual = [
        get(&node, &format!("{tx}&prove=false")),
        get(&node, "/status?"),
        get(&node, "/health?_=1700000000"),
        post(&node, "status", json!([])),
        post(&node, "abci_info", Value::Null),
        post(&node, "abci_query", json!({ "path": null, "data": "61", "height": "0", "prove": false })),
    ];
    usual.iter().for_each(|answer| assert!(answer["error"].is_null(), "{answer}"));
    let unproved = get(&node, "/abci_query?data=0x61&prove=true");
    assert!(unproved["result"]["response"]["info"].as_str().unwrap().contains("gives no proofs"));
    let unproved = &get(&node, &format!("{tx}&prove=true"))["result"];
    assert_eq!(unproved["tx"], usual[0]["result"]["tx"]);
    assert!(unproved["warning"].as_str().unwrap().contains("/v1/tx/{hash}/proof"));
}
