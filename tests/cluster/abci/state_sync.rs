//! Pruning that the application allows, and a newcomer that starts from its snapshots.

use super::{Mock, up};
use crate::support::{commit, epoch_of, until, until_epoch};

#[tokio::test(flavor = "multi_thread")]
async fn the_log_is_pruned_only_below_retain_height_and_a_newcomer_syncs_its_state() {
    let settings = ["epoch_duration=2s", "pipeline_depth=4", "idle_interval=100ms", "retain_epochs=1"];
    let (cluster, apps) = up::<4>(&settings.map(|setting| ["--set", setting]).concat(), |_| {});
    let nodes = cluster.nodes();
    commit(&nodes[0], "colour=green").await;
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 1).await;
    let kept = commit(&nodes[0], "size=large").await;
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 3).await;
    assert_eq!(nodes[0].status().await.unwrap().first_index, 0);

    apps.iter().for_each(|app| app.state().retain_height = kept.slot as i64);
    for node in &nodes {
        until("pruning", async || node.status().await.unwrap().first_index > 0).await;
        assert_eq!(node.tx(&kept.hash).await.unwrap().unwrap().result, kept.result);
    }

    let newcomer = Mock::serve();
    let observer =
        cluster.add(&["--observer", "--app", &newcomer.address(), "--set", "abci.state_sync=true"]);
    assert_eq!(commit(&observer, "colour=blue").await.result.unwrap().data, b"green");
    assert!(newcomer.state().inits.is_empty() && newcomer.state().blocks[0].height > kept.slot as i64);

    cluster.kill(4);
    cluster.start(4);
    until_epoch(std::slice::from_ref(&observer), epoch_of(&nodes[0]).await + 1).await;
    assert_eq!(observer.kv("size").await.unwrap().unwrap(), b"large");
    cluster.verify();
}
