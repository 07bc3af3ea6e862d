//! Pruning that the application allows, and a newcomer that starts from its snapshots.

use tendermint_proto::v0_38::abci::response::Value as Say;

use super::{Mock, up};
use crate::support::{Run, commit, epoch_of, sheaf, until, until_epoch};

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
    newcomer.restart_from_disk();
    cluster.start(4);
    until_epoch(std::slice::from_ref(&observer), epoch_of(&nodes[0]).await + 1).await;
    assert_eq!(observer.kv("size").await.unwrap().unwrap(), b"large");

    // The same from a file, which must not cost the node its log if the application cannot take it.
    cluster.stop(4);
    until_epoch(&nodes, epoch_of(&nodes[0]).await + 2).await;
    cluster.stop(3);
    let snapshot = |verb, node| {
        let mut command = sheaf(&["snapshot", verb, "--home"]);
        command.arg(cluster.home(node)).arg(cluster.scratch().join("snapshot"));
        command
    };
    snapshot("export", 3).succeeds();
    snapshot("import", 4).fails_saying(&["reset its state, and import again"]);
    newcomer.restart_as(|_| {});
    newcomer.drop_next(|say| matches!(say, Say::ApplySnapshotChunk(_)));
    snapshot("import", 4).fails_saying(&["closed the connection"]);
    snapshot("import", 4).fails_saying(&["may hold part of a snapshot", "restart the application"]);
    newcomer.restart_as(|_| {});
    snapshot("import", 4).succeeds();
    [3, 4].into_iter().for_each(|node| cluster.start(node));
    assert_eq!(commit(&observer, "colour=red").await.result.unwrap().data, b"blue");
    cluster.verify();
}
