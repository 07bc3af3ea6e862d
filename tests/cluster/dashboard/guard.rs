//! The dashboard as other pages would meet it.

use super::{address, open};
use crate::support::{Cluster, Http, Run, get_json, is_running};

#[tokio::test(flavor = "multi_thread")]
async fn a_page_of_another_origin_changes_nothing() {
    let cluster = Cluster::up(&[]);
    let (Some(page), url) = (open(&cluster).await, address(&cluster)) else { return };
    // A page of another origin, here a node's, can send the request and change nothing.
    page.visit(cluster.nodes()[1].url());
    let stop = |options| {
        page.evaluate(&format!(
            "fetch('{url}/nodes/node1/stop', {options}).then(() => 'sent', () => 'blocked')"
        ))
    };
    assert_eq!(stop("{ method: 'POST', mode: 'no-cors' }"), "sent");
    assert_eq!(stop("{ method: 'POST', headers: { 'x-sheaf-dashboard': '1' } }"), "blocked");
    cluster.localnet(&["status"]).succeeds();
    assert_eq!(cluster.pids().len(), 4);
}

#[test]
fn it_answers_only_its_own_page_and_goes_down_with_the_cluster() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let (url, proof) = (address(&cluster), "x-sheaf-dashboard: 1");
    assert!(url.starts_with("http://127.0.0.1:"));
    for (host, request, headers, status) in [
        ("rebound.example", "GET /state", &[][..], 403),
        ("rebound.example", "POST /nodes/node0/stop", &[proof, "origin: http://rebound.example"], 403),
        ("localhost", "POST /nodes/node0/stop", &[], 403),
        ("localhost", "POST /nodes/node0/stop", &[proof, "origin: http://localhost:1"], 403),
        ("localhost", "POST /nodes/node0/slow", &[], 403),
        ("localhost", "POST /nodes/node0/censor", &[], 403),
        ("localhost", "POST /nodes/node0/honest", &[proof, "origin: http://localhost:1"], 403),
        ("localhost", "POST /heal", &[], 403),
        ("localhost", "POST /heal", &[proof], 200),
        ("localhost", "GET /nodes/node0/stop", &[], 405),
        ("localhost", "POST /nodes/--help/stop", &[proof], 409),
        ("localhost", "POST /nodes/node0/reset", &[proof], 404),
        ("localhost", "POST /tx/node0", &[proof, "origin: http://localhost"], 200),
    ] {
        assert_eq!(
            Http::send_as(host, &url, request, headers, b"a=1").status,
            status,
            "{host} {request} {headers:?}"
        );
    }
    let policy = Http::send_as("localhost", &url, "GET /", &[], &[]).line_after("content-security-policy:");
    assert!(policy.contains("frame-ancestors 'none'"));
    assert_eq!(get_json(&format!("{url}/state")).unwrap()["cluster"]["nodes"][0]["state"], "ready");

    let pid = cluster.manifest()["dashboard_pid"].as_u64().unwrap() as u32;
    cluster.localnet(&["down"]).succeeds();
    assert!(!is_running(pid));
    cluster.bring_up(&[]);
    assert!(address(&cluster) == url && get_json(&format!("{url}/state")).is_some());
}
