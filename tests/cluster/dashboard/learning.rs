//! What a newcomer is told, and sees on slowing a validator or making it censor.

use serde_json::json;

use super::open;
use crate::support::{Cluster, Run, eventually, until};

#[tokio::test(flavor = "multi_thread")]
async fn a_newcomer_is_told_each_term_and_shown_a_real_slot() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    assert_eq!(page.texts("dfn"), ["slot", "lane", "ranking", "prefix", "decided", "demoted", "deferred"]);
    page.until_it_has("#throughput", 1, "Idle").await;
    let marks = |legend| {
        page.evaluate(&format!("[...document.querySelectorAll('{legend} i')].map(e => e.className)"))
    };
    assert_eq!(
        marks("#block-legend"),
        json!(["committed", "deferred", "late", "missing", "dead", "demoted"])
    );
    assert_eq!(marks("#voting-legend"), json!(["unanimous", "early", "low", "later_view"]));

    page.until_it_has("#ranking li", 4, "node").await;
    page.click("#hold").await;
    page.until_it_has("#window", 1, "Paused").await;
    let number = page.texts("#slot-name")[0].replace(|c: char| !c.is_ascii_digit(), "").parse().unwrap();
    let slot = eventually("the slot", async || cluster.nodes()[0].slot(number).await.unwrap()).await;
    assert_eq!(page.texts("#ranking li > :nth-child(3)"), slot.ranking);
    assert_eq!(page.texts("#ranking .in-prefix").len(), slot.entries.len());

    page.click("#hold").await;
    page.click("#load").await;
    page.until_it_has("#throughput", 1, " a second").await;
    page.until_it_has("#latency", 1, " ms").await;
    page.until_it_has("#lanes .committed", 4 * 40, "").await;
    page.photograph("steady");
    let fetched =
        "performance.getEntriesByType('resource').filter(e => !e.name.startsWith(location.origin)).length";
    assert_eq!(page.evaluate(fetched), 0);
    assert_eq!(page.command("/se/log", json!({ "type": "browser" })), json!([]));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_that_is_slowed_is_deferred_and_its_transaction_still_commits() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    page.click("#load").await;

    page.act("node3", "slow").await;

    assert_eq!(cluster.localnet(&["status"]).json()["faults"]["slow"], json!({ "node3": "500ms" }));
    page.until_it_has("#headline", 1, "node3 is slow. The others carry on").await;
    page.until_it_has("#faults li", 1, "node3 is deferred, because ").await;
    page.until_it_has("#lanes .deferred[title^=node3]", 1, "").await;
    page.send("through=the slow one", "node3");
    page.until_fate(1, "committed", "Every node has it").await;
    page.photograph("slow");

    page.act("node3", "prompt").await;
    page.until_it_has("#headline", 1, "The cluster is committing").await;
    assert!(cluster.localnet(&["status"]).json()["faults"]["slow"].is_null());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_validator_is_made_to_censor_keeps_nothing_out_and_is_made_honest_again() {
    let cluster = Cluster::up(&[]);
    let (Some(page), nodes) = (open(&cluster).await, cluster.nodes()) else { return };

    page.act("node0", "censor").await;

    assert_eq!(page.evaluate("document.getElementById('load').checked"), true);
    page.until_it_has("#headline", 1, "node0 tries to censor. The others carry on").await;
    page.until_it_has("#reason", 1, "committed on time").await;
    until("proof that node0 misbehaves", async || {
        let has_proof = async |node: usize| !nodes[node].evidence().await.unwrap().is_empty();
        let shows_invalid_block = !page.texts("#lanes .dead[title^=node0]").is_empty();
        shows_invalid_block || has_proof(1).await || has_proof(2).await || has_proof(3).await
    })
    .await;
    page.send("despite=the censor", "all");
    page.until_fate(1, "committed", "entry").await;
    page.photograph("censor");

    // A second censor would void every guarantee.
    page.act("node1", "censor").await;
    page.until_it_has("#problem:not([hidden])", 1, "2 of 4 stake").await;
    assert_eq!(cluster.localnet(&["status"]).json()["faults"]["byzantine"], json!({ "node0": "censor" }));

    page.click("#dismiss").await;
    page.act("node0", "honest").await;
    page.until_it_has("#nodes .well", 4, "committing").await;
    page.send("through=the former censor", "node0");
    page.until_fate(1, "committed", "Every node has it").await;
    assert!(cluster.verify()["nodes"][0]["log_size"].is_u64());
}

#[tokio::test(flavor = "multi_thread")]
async fn rare_marks_are_drawn_and_a_slot_that_was_cut_short_is_explained() {
    let cluster = Cluster::up(&[]);
    let Some(page) = open(&cluster).await else { return };
    // No adversary is sure to cause all of these, so they are written into the fields of the real slots as those come.
    page.evaluate(
        "(real => window.fetch = async (...request) => {
            const answer = await real(...request), state = await answer.json();
            for (const slot of state.slots.filter(slot => slot.demoted === null && slot.path && slot.lanes.node1)) {
                Object.assign(slot, { demoted: 'node2', path: 'later_view', deferred: [] });
                slot.ranking = ['node0', 'node1', 'node2', 'node3'];
                slot.entries = ['node0', 'node1'].map(validator => ({ validator, block: null }));
                Object.assign(slot.lanes, { node0: 'dead', node1: 'late' });
            }
            return Response.json(state);
        })(fetch) && null",
    );
    for mark in [".dead[title^=node0]", ".late[title^=node1]", ".demoted[title^=node2]", ".later_view"] {
        page.until_it_has(&format!("#lanes {mark}"), 1, "").await;
    }
    page.click("#show-cut").await;
    page.until_it_has("#outcome", 1, "the prefix was 2 of the 4 places").await;
    page.until_it_has("#outcome", 1, "That demotes node2").await;
    assert_eq!(
        page.texts("#ranking li:not(.in-prefix) > :last-child"),
        ["vote split here", "behind the cut"]
    );
}

#[test]
fn the_command_behind_the_censor_button_restarts_only_a_running_node_that_changes() {
    let cluster = Cluster::up(&[]);
    let (pid, set) =
        (|| cluster.record(3)["pid"].clone(), |how| cluster.localnet(&["byzantine", "node3", how]));
    let honest_pid = pid();
    set("nonsense").fails_saying(&["censor", "or none"]);
    cluster.localnet(&["byzantine", "node9", "censor"]).fails_saying(&["there is no node `node9`"]);
    assert_eq!((set("none").json(), pid()), (json!({ "byzantine": {} }), honest_pid.clone()));

    assert_eq!(set("censor").json(), json!({ "byzantine": { "node3": "censor" } }));
    assert!(pid().is_u64() && pid() != honest_pid);
    assert!(cluster.log(3).contains("This node is byzantine: censor"));

    cluster.kill(3);
    assert_eq!((set("none").json(), pid()), (json!({ "byzantine": {} }), json!(null)));
}
