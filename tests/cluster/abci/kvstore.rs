//! Programs from elsewhere: `tendermint-abci`'s key-value application, and `tendermint-rpc`'s client.

use sheaf_client::TxHash;
use sysinfo::Signal;
use tendermint_rpc::{Client as _, HttpClient};

use crate::by_hand::free_address;
use crate::support::{
    Background, Cluster, Run, abci_kvstore, assert_one_log_holds, commit, commit_through_each, eventually,
    sheaf, until,
};

#[tokio::test(flavor = "multi_thread")]
async fn it_runs_behind_four_nodes_while_applications_and_nodes_are_killed() {
    let (cluster, addresses) = (Cluster::planned(), [(); 4].map(|()| free_address()));
    let serve = |app: usize| {
        Background::spawn(
            &mut abci_kvstore(&addresses[app]),
            &cluster.scratch().join(format!("app{app}.log")),
        )
    };
    let mut apps = [0, 1, 2, 3].map(serve);
    cluster.bring_up(&[
        "--app",
        &format!("abci:tcp://{}", addresses.join(",")),
        "--set",
        "epoch_duration=2s",
    ]);
    let (nodes, mut receipts) = (cluster.nodes(), Vec::new());

    // An application alone, a node alone, both, and then every application. A node that is killed alone may have
    // to wait for its application, so that one is stopped.
    let rounds: [(&[usize], Option<usize>); 4] =
        [(&[1], None), (&[], Some(2)), (&[3], Some(3)), (&[0, 1, 2, 3], None)];
    for (round, (killed_apps, killed_node)) in rounds.into_iter().enumerate() {
        for (sender, number) in (0..4).flat_map(|sender| (0..25).map(move |number| (sender, number))) {
            nodes[sender].submit(format!("in-flight-{round}-{sender}-{number}=1")).await.unwrap();
        }
        killed_apps.iter().for_each(|app| apps[*app].signal(Signal::Kill));
        match killed_node {
            Some(node) if killed_apps.contains(&node) => cluster.kill(node),
            Some(node) => cluster.stop(node),
            None => {}
        }
        if !killed_apps.contains(&0) {
            receipts.push(commit(&nodes[0], format!("meanwhile-{round}=1")).await);
        }
        for &app in killed_apps {
            apps[app].exit().await;
            apps[app] = serve(app);
        }
        killed_node.into_iter().for_each(|node| cluster.start(node));
        for node in &nodes {
            until("the replay", async || node.kv("meanwhile-0").await.is_ok_and(|value| value.is_some()))
                .await;
        }
        receipts.extend(commit_through_each(&nodes, &format!("round{round}"), 5).await);
    }

    let last = commit(&nodes[0], "last=word").await;
    let log = assert_one_log_holds(&nodes, &[receipts, vec![last]].concat()).await;
    for node in &nodes {
        until("the last word", async || node.kv("last").await.unwrap().is_some()).await;
        for entry in &log {
            let (key, value) = str::from_utf8(&entry.tx).unwrap().split_once('=').unwrap();
            assert_eq!(node.kv(key).await.unwrap().unwrap(), value.as_bytes(), "{key} at {}", node.url());
        }
    }
    assert_eq!(sheaf(&["query", "last", "--node", nodes[1].url()]).succeeds(), "word");
    cluster.verify();
    assert_eq!(try_every_call(nodes[2].url()).await, "kvstore-rs");
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_calls_work_on_the_built_in_application() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    assert_eq!(try_every_call(cluster.nodes()[0].url()).await, "kv");
}

/// Returns the application's name.
async fn try_every_call(url: &str) -> String {
    let http = HttpClient::new(url).unwrap();
    http.health().await.unwrap();
    let committed = http.broadcast_tx_commit("colour=green").await.unwrap();
    assert!(committed.check_tx.code.is_ok() && committed.tx_result.code.is_ok());
    assert_eq!(committed.hash.as_bytes(), TxHash::of("colour=green").as_bytes());

    let answer = http.abci_query(None, "colour", None, false).await.unwrap();
    assert!(answer.value == b"green" && answer.height >= committed.height, "{answer:?}");
    assert_eq!(http.abci_query(Some("/store".into()), "absent", None, true).await.unwrap().value, b"");

    let (checked, sent) =
        (http.broadcast_tx_sync("a=1").await.unwrap(), http.broadcast_tx_async("b=2").await.unwrap());
    for (hash, tx) in [(committed.hash, "colour=green"), (checked.hash, "a=1"), (sent.hash, "b=2")] {
        let found = eventually(tx, async || http.tx(hash, false).await.ok()).await;
        assert!(
            found.tx == tx.as_bytes() && found.height >= committed.height && found.index < 2,
            "{found:?}"
        );
    }
    let absent = committed.hash.to_string().replace(|_| true, "A").parse().unwrap();
    assert!(http.tx(absent, false).await.unwrap_err().to_string().contains("not found"));

    let status = http.status().await.unwrap();
    assert!(status.sync_info.latest_block_height >= committed.height && !status.sync_info.catching_up);
    assert_eq!((status.validator_info.power(), status.sync_info.earliest_block_height.value()), (1, 1));
    assert!(status.node_info.network.as_str().starts_with("localnet-"));
    tendermint_rpc::client::CompatMode::from_version(status.node_info.version).unwrap();
    let caught_up =
        async || http.abci_info().await.ok().filter(|info| info.last_block_height >= committed.height);
    eventually("the application's height", caught_up).await.data
}
