//! The release's HTTP routes, compared between a released node and a current one of the same network.

use std::collections::BTreeSet;

use serde_json::Value;
use sheaf_client::Client;

use super::{released_cluster, released_sheaf};
use crate::support::{Run, end_epoch, get_json, log_of, sheaf_path, until_epoch, until_signing};

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the release: run `make compat`"]
async fn every_route_remains_with_its_parameters_and_fields_and_serves_the_released_commands() {
    let cluster = released_cluster(&["idle_interval=100ms"]);
    cluster.stop(1);
    cluster.start_on(1, &sheaf_path());
    let nodes = cluster.nodes();
    let (old, new) = (&nodes[0], &nodes[1]);
    until_signing(new).await;

    let at_new = |args: &[&str]| {
        let mut command = released_sheaf(args);
        command.args(["--node", new.url()]);
        command
    };
    let receipt = at_new(&["tx", "colour=green"]).json();
    assert_eq!(at_new(&["query", "colour"]).succeeds(), "green");
    assert_eq!(at_new(&["log"]).json()["entries"][0]["hash"], receipt["hash"]);
    assert_eq!(at_new(&["status"]).json()["name"], "node1");
    end_epoch(released_sheaf(&[]), new, (0..4).map(|node| cluster.home(node)));
    until_epoch(&nodes, 1).await;
    log_of(old, 1).await;

    let [released, current] = [old, new].map(|node| operations(&get(node, "/openapi.json")));
    assert!(released.contains("post /v1/tx takes wait"), "{released:?}");
    assert_eq!(
        Vec::from_iter(released.difference(&current)),
        [""; 0],
        "these are gone from the OpenAPI document"
    );

    let hash = receipt["hash"].as_str().unwrap();
    let reads = [
        "/v1/status",
        "/v1/log",
        "/v1/slots",
        &format!("/v1/slot/{}", receipt["slot"]),
        &format!("/v1/tx/{hash}"),
        &format!("/v1/tx/{hash}/proof"),
        "/v1/checkpoint/latest",
        "/v1/epoch/1",
        "/v1/epoch-proof?from=0",
        "/v1/validators",
        "/v1/charter",
        "/v1/evidence",
        "/v1/genesis",
        "/status",
        "/health",
        "/abci_info",
        "/abci_query?data=%22colour%22",
        &format!("/tx?hash=0x{hash}"),
        "/broadcast_tx_commit?tx=%22size=9%22",
    ];
    for route in reads {
        let [released, current] = [old, new].map(|node| get(node, route));
        assert!(released.get("error").is_none(), "{route}: {released}");
        assert_eq!(lost_fields(&released, &current, route), [""; 0]);
    }
}

fn get(node: &Client, route: &str) -> Value {
    get_json(&format!("{}{route}", node.url())).unwrap_or_else(|| panic!("{} fails at {route}", node.url()))
}

/// Lists each operation of an OpenAPI document, and each of its parameters and statuses.
fn operations(document: &Value) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let names = parameters.filter_map(|parameter| parameter["name"].as_str());
            let statuses = operation["responses"].as_object().into_iter().flat_map(|all| all.keys());
            found.insert(format!("{method} {path}"));
            found.extend(names.map(|name| format!("{method} {path} takes {name}")));
            found.extend(statuses.map(|status| format!("{method} {path} answers {status}")));
        }
    }
    found
}

/// Lists the fields of a released answer that a current one lacks, or has with another type. A null fits any type,
/// since the two answers are of different moments.
fn lost_fields(released: &Value, current: &Value, place: &str) -> Vec<String> {
    match (released, current) {
        (Value::Null, _) | (_, Value::Null) => Vec::new(),
        (Value::Object(released), Value::Object(current)) => {
            let lost = released.iter().flat_map(|(name, value)| match current.get(name) {
                Some(own) => lost_fields(value, own, &format!("{place} .{name}")),
                None => vec![format!("{place} .{name} is gone")],
            });
            lost.collect()
        }
        (Value::Array(released), Value::Array(current)) => {
            released.iter().zip(current).flat_map(|(value, own)| lost_fields(value, own, place)).collect()
        }
        _ if std::mem::discriminant(released) == std::mem::discriminant(current) => Vec::new(),
        _ => vec![format!("{place} was like {released} and is {current}")],
    }
}
