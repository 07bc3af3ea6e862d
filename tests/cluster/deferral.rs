//! Slots stop waiting for a slow validator, say so, and lose none of its transactions.

use sheaf_client::Client;

use crate::support::{Cluster, Load, Run, assert_one_log_holds, commit_through_each, metric, sheaf, until};

/// On a busy host any validator may be deferred for a while, so tests ask about one.
pub async fn is_deferred(node: &Client, name: &str) -> bool {
    node.status().await.is_ok_and(|status| status.deferred.iter().any(|deferred| deferred == name))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_slow_validator_is_deferred_through_epochs_and_a_power_cut_and_returns_once_it_is_prompt() {
    // A probation is counted in Δ, so a short one keeps the test short.
    let settings = ["--set", "delta=100ms", "--set", "epoch_duration=2s", "--set", "retain_epochs=0"];
    let cluster = Cluster::up(&[&["--slow", "node3=400ms"], &settings[..]].concat());
    let nodes = cluster.nodes();
    let load = Load::on(&nodes[..3]);
    until("node3 to be deferred", async || is_deferred(&nodes[0], "node3").await).await;
    until("every place to say so", async || {
        let slots = nodes[0].newest_slots(1).await.unwrap();
        slots.iter().any(|slot| slot.deferred == ["node3"])
            && sheaf(&["status", "--node", nodes[0].url()])
                .output()
                .is_ok_and(|status| String::from_utf8_lossy(&status.stdout).contains("node3, as "))
            && cluster.localnet(&["status"]).succeeds().contains("Deferred: node3, as ")
            && metric(&nodes[0], r#"sheaf_deferred{validator="node3"}"#).await == 1
            && cluster.log(0).contains("slots no longer wait for a validator")
    })
    .await;
    let mut acknowledged = commit_through_each(&nodes, "deferred", 3).await;
    acknowledged.extend(load.finish().await.committed);

    cluster.kill_all_at_once().await;
    cluster.bring_up(&[]);
    acknowledged.extend(commit_through_each(&nodes, "restarted", 3).await);

    let load = Load::on(&nodes);
    cluster.localnet(&["slow", "node3", "0ms"]).succeeds();
    until("node3 to return", async || !is_deferred(&nodes[0], "node3").await).await;
    acknowledged.extend(load.finish().await.committed);
    assert_one_log_holds(&nodes, &acknowledged).await;
}
