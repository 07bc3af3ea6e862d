//! The dashboard, in a browser and as other pages would meet it.

mod browser;

use serde_json::json;

use self::browser::Browser;
use crate::support::{Cluster, Http, Run, get_json, is_running};

fn address(cluster: &Cluster) -> String {
    cluster.manifest()["dashboard"].as_str().unwrap().to_owned()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_user_follows_a_transaction_past_a_node_that_is_cut_off() {
    let cluster = Cluster::up(&[]);
    let (Some(page), url) = (Browser::open(cluster.scratch()).await, address(&cluster)) else { return };
    page.command("/url", json!({ "url": url }));
    page.until_it_has("#nodes td.well", 4, "ready").await;
    page.click("#load").await;
    page.until_it_has("#lanes .committed", 4 * 60, "").await;
    page.until_it_has("#latency", 1, " ms").await;
    page.until_it_has("#ranking li", 4, "node").await;
    assert_ne!(page.evaluate("throughput.textContent"), "0");
    page.photograph("steady");

    page.click("#node0 button[value=partition]").await;
    page.until_it_has("#node0", 1, "cut off").await;
    let markup = "<img src=x onerror=alert(1)>=<b>1</b>";
    page.fill("#text", markup);
    page.click("#send button").await;
    page.until_it_has("#journey li", 3, "entry").await;
    page.until_it_has("#journey li", 1, "node0: not yet").await;
    page.until_it_has("#sent", 1, markup).await;
    page.until_it_has("#lanes .missing[title^=node0]", 10, "").await;
    assert_eq!(page.evaluate("document.querySelectorAll('img, b').length"), 0);
    page.photograph("cut-off");

    page.click("#node0 button[value=heal]").await;
    page.until_it_has("#journey li", 4, "entry").await;
    page.click("#node2 button[value=stop]").await;
    page.until_it_has("#node2", 1, "down").await;
    assert_eq!(cluster.pids().len(), 3);
    page.click("#node2 button[value=start]").await;
    page.until_it_has("#nodes td.well", 4, "ready").await;

    let fetched =
        "performance.getEntriesByType('resource').filter(e => !e.name.startsWith(location.origin)).length";
    assert_eq!(
        (page.evaluate(fetched), page.command("/se/log", json!({ "type": "browser" }))),
        (json!(0), json!([]))
    );

    // A page of another origin, here a node's, can send the request and change nothing.
    page.command("/url", json!({ "url": cluster.nodes()[1].url() }));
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

#[tokio::test(flavor = "multi_thread")]
async fn late_and_dead_blocks_demotions_and_slow_paths_are_drawn() {
    let cluster = Cluster::up(&[]);
    let Some(page) = Browser::open(cluster.scratch()).await else { return };
    page.command("/url", json!({ "url": address(&cluster) }));
    page.until_it_has("#lanes .committed", 1, "").await;
    // No adversary is sure to cause all of these, so they are written into the fields of the real slots as those come.
    page.evaluate(
        "(real => window.fetch = async (...request) => {
            const answer = await real(...request), state = await answer.json();
            for (const slot of state.slots.filter(slot => slot.demoted === null && slot.path && slot.lanes.node1)) {
                Object.assign(slot, { demoted: 'node2', path: 'later_view', deferred: [] });
                Object.assign(slot.lanes, { node0: 'dead', node1: 'late' });
            }
            return Response.json(state);
        })(fetch) && null",
    );
    for mark in [".dead[title^=node0]", ".late[title^=node1]", ".demoted[title^=node2]", ".later_view"] {
        page.until_it_has(&format!("#lanes {mark}"), 1, "").await;
    }
    page.until_it_has("#demotions", 1, "node2 in slot").await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_deferred_validator_is_drawn_with_the_reason() {
    // With a delay shorter than the pipeline, it could start its slots early enough to be awaited again.
    let cluster = Cluster::up(&["--slow", "node3=1s"]);
    let Some(page) = Browser::open(cluster.scratch()).await else { return };
    page.command("/url", json!({ "url": address(&cluster) }));
    page.click("#load").await;
    page.until_it_has("#lanes .deferred[title^=node3]", 8, "").await;
    page.until_it_has("#deferrals p", 1, "Slots do not wait for node3, as ").await;
    page.photograph("deferred");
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
