//! The HTTP routes.

use sheaf_client::{Batch, ErrorCode, TxHash};
use tokio::time::timeout;

use crate::support::{Cluster, Http, PATIENCE, commit, commit_through_each, eventually, log_of, until};

#[tokio::test(flavor = "multi_thread")]
async fn kv_holds_the_last_value_of_each_key_on_every_node() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let txs: [&[u8]; 5] = [b"colour=red", b"colour=green", b"a/b c%\xff=\x00\xfe", b"sum=1=1", b"colour"];
    for (tx, node) in txs.iter().zip(nodes.iter().cycle()) {
        commit(node, tx).await;
    }

    for node in &nodes {
        log_of(node, txs.len()).await;
        assert_eq!(node.kv("colour").await.unwrap().unwrap(), b"green");
        assert_eq!(node.kv(b"a/b c%\xff").await.unwrap().unwrap(), b"\x00\xfe");
        assert_eq!(node.kv("sum").await.unwrap().unwrap(), b"1=1");
        assert_eq!(node.kv("unset").await.unwrap(), None);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn accepted_transactions_can_be_found_by_hash_and_by_index() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let txs: Vec<_> = (0..10).map(|number| format!("key{number}=value")).collect();

    let mut hashes = vec![nodes[0].submit(txs[0].clone()).await.unwrap()];
    hashes.extend(nodes[0].submit_batch(Batch::from_iter(&txs[1..])).await.unwrap());
    assert_eq!(hashes, txs.iter().map(TxHash::of).collect::<Vec<_>>());

    let reader = &nodes[3];
    let log = log_of(reader, txs.len()).await;
    for hash in &hashes {
        let position = eventually(hash, async || reader.tx(hash).await.unwrap()).await;
        let entry = &log[position.index as usize];
        assert_eq!((entry.hash, entry.slot, entry.proposer.as_str()), (*hash, position.slot, "node0"));
    }
    assert_eq!(reader.tx(&TxHash::of("never sent")).await.unwrap(), None);
    assert_eq!(reader.log(4, 3).await.unwrap(), log[4..7]);
    assert_eq!(reader.log(10, 3).await.unwrap(), []);
    let bare = reader.log_hashes(4, 1).await.unwrap();
    assert_eq!((bare[0].hash, bare[0].tx.len()), (log[4].hash, 0));
}

#[tokio::test(flavor = "multi_thread")]
async fn without_the_index_a_look_up_says_so_and_waiting_still_works() {
    let cluster = Cluster::up(&["--nodes", "1", "--app", "none", "--set", "tx_index=false"]);
    let node = &cluster.nodes()[0];
    let committed = commit(node, "a=1").await;
    assert_eq!(node.tx(&committed.hash).await.unwrap_err().code(), Some(ErrorCode::IndexDisabled));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_stream_gives_old_entries_then_new_ones_across_a_restart() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    commit_through_each(&nodes, "old", 2).await;
    let mut stream = nodes[3].clone().with_timeout(PATIENCE).stream(3);
    let mut streamed = Vec::new();
    let mut read_up_to = async |size: usize| {
        while 3 + streamed.len() < size {
            streamed.push(timeout(PATIENCE, stream.next()).await.unwrap().unwrap());
        }
    };

    read_up_to(8).await;
    commit_through_each(&nodes, "live", 2).await;
    read_up_to(16).await;
    cluster.kill(3);
    commit_through_each(&nodes[..3], "missed", 2).await;
    cluster.start(3);
    read_up_to(22).await;

    assert_eq!(streamed, log_of(&nodes[0], 22).await[3..]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_stream_resumes_after_the_last_event_id() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let nodes = cluster.nodes();
    commit_through_each(&nodes, "old", 5).await;

    // A browser reconnects with its first URL, so the header must win.
    let mut events = Http::send(&nodes[0], "GET /v1/stream?from=0", &["Last-Event-ID: 2"], b"");

    assert_eq!(events.status, 200);
    assert!(events.line_after("content-type:").starts_with("text/event-stream"));
    for expected in &log_of(&nodes[0], 5).await[3..] {
        assert_eq!(events.line_after("id:"), expected.index.to_string());
        assert_eq!(
            serde_json::from_str::<sheaf_client::Entry>(&events.line_after("data:")).unwrap(),
            *expected
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn status_and_slots_describe_what_was_decided() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    let committed = commit(&nodes[1], "a=1").await;

    until("every peer to connect", async || nodes[1].status().await.unwrap().peers == 3).await;
    let mut status = nodes[1].status().await.unwrap();
    status.ranking.sort();
    assert_eq!(status.ranking, ["node0", "node1", "node2", "node3"]);
    assert_eq!((status.name.as_str(), status.log_size), ("node1", 1));
    assert_eq!(cluster.manifest()["chain_id"], status.chain_id);

    let mut slots = Vec::new();
    for node in &nodes {
        slots.push(eventually("the slot", async || node.slot(committed.slot).await.unwrap()).await);
        assert_eq!(node.status().await.unwrap().waypoint, status.waypoint);
    }
    let slot = &slots[0];
    assert_eq!((slot.slot, slot.log_size, slot.ranking.len()), (committed.slot, 1, 4));
    assert!(slot.entries.iter().any(|entry| entry.validator == "node1" && entry.block.is_some()), "{slot:?}");
    assert!(slot.entries.iter().zip(&slot.ranking).all(|(entry, name)| entry.validator == *name), "{slot:?}");
    for other in &slots {
        assert_eq!(
            (&other.ranking, &other.entries, other.time_ms),
            (&slot.ranking, &slot.entries, slot.time_ms)
        );
    }
    assert_eq!(nodes[0].slot(1 << 40).await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_are_prometheus_text_and_count_commits() {
    let cluster = Cluster::up(&[]);
    let nodes = cluster.nodes();
    assert_eq!(cluster.manifest()["nodes"][0]["metrics"], format!("{}/metrics", nodes[0].url()));
    assert_eq!(Http::send(&nodes[0], "GET /healthz", &[], b"").status, 200);
    let samples = async || -> Vec<(String, f64)> {
        let text = nodes[0].metrics().await.unwrap();
        let lines = text.lines().filter(|line| !line.starts_with('#') && !line.is_empty());
        let pairs = lines.map(|line| line.rsplit_once(' ').unwrap());
        pairs.map(|(name, value)| (name.to_owned(), value.parse().unwrap())).collect()
    };

    let txs: Batch = (0..1237).map(|number| format!("{number}=1")).collect();
    nodes[1].submit_batch_and_wait(txs, PATIENCE).await.unwrap();

    until("a metric to count them", async || samples().await.iter().any(|(_, value)| *value == 1237.0)).await;
    let strangers: Vec<_> =
        samples().await.into_iter().filter(|(name, _)| !name.starts_with("sheaf_")).collect();
    assert_eq!(strangers, []);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_with_no_quorum_is_alive_but_not_ready() {
    let cluster = Cluster::up(&[]);
    let node = &cluster.nodes()[0];
    assert!(node.ready().await.unwrap());

    cluster.kill(2);
    cluster.kill(3);
    until("readiness to lapse", async || !node.ready().await.unwrap()).await;
    assert_eq!(Http::send(node, "GET /healthz", &[], b"").status, 200);

    cluster.start(2);
    until("readiness to return", async || node.ready().await.unwrap()).await;
}
