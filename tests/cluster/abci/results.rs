//! Results in the log and the stream, as an indexer reads them.

use sheaf_client::Batch;
use tendermint_proto::v0_38::abci::response::Value as Say;

use super::up;
use crate::support::{PATIENCE, Run, commit, get_json, sheaf};

#[tokio::test(flavor = "multi_thread")]
async fn each_entry_has_the_result_that_a_look_up_gives_if_that_is_asked_for() {
    let (cluster, _apps) = up::<1>(&[], |_| {});
    let node = &cluster.nodes()[0];
    let mut stream = node.stream_with_results(0);
    for tx in ["a=1", "fail=2", "a=3"] {
        let (receipt, entry) = (commit(node, tx).await, stream.next().await.unwrap());
        assert_eq!((entry.tx, &entry.result), (tx.into(), &receipt.result));
        assert_eq!(node.tx(&entry.hash).await.unwrap().unwrap().result, entry.result);
    }
    let page = node.log_with_results(0, 10).await.unwrap();
    let results = Vec::from_iter(page.iter().map(|entry| entry.result.as_deref().unwrap()));
    assert_eq!(Vec::from_iter(results.iter().map(|result| result.code)), [0, 5, 0]);
    assert_eq!((&results[2].data[..], &results[2].events[0].kind[..]), (&b"1"[..], "set"));

    let first =
        |query: &str| get_json(&format!("{}/v1/log?{query}", node.url())).unwrap()["entries"][0].clone();
    let bare = first("results=true&payloads=false");
    assert_eq!((bare.get("tx"), &bare["result"]["log"]), (None, &"set a".into()));
    assert_eq!(first("results=false").get("result"), None);
    let lines = sheaf(&["log", "--results", "--node", node.url()]).succeeds();
    assert!(lines.contains("\tfail=2\t5\n"), "{lines}");
}

#[tokio::test(flavor = "multi_thread")]
async fn large_results_shorten_a_page_and_none_is_left_out() {
    let (cluster, apps) = up::<1>(&[], |_| {});
    apps[0].state().spoil = Some(Box::new(|mut say| {
        if let Say::FinalizeBlock(block) = &mut say {
            block.tx_results.iter_mut().for_each(|result| result.info = "i".repeat(1 << 20));
        }
        Some(say)
    }));
    let node = &cluster.nodes()[0];
    let batch: Batch = (0..12).map(|number| format!("k{number}=1")).collect();
    node.submit_batch_and_wait(batch, PATIENCE).await.unwrap();

    let mut entries = node.log_with_results(0, 100).await.unwrap();
    assert_eq!(entries.len(), 8);
    entries.extend(node.log_with_results(8, 100).await.unwrap());
    let mut stream = node.stream_with_results(0);
    assert_eq!(entries.len(), 12);
    for entry in entries {
        assert_eq!(entry.result.as_ref().unwrap().info.len(), 1 << 20);
        assert!(stream.next().await.unwrap() == entry, "the stream differs at {}", entry.index);
    }
}
