//! A transaction that is sent again, within the deduplication window or after it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use sheaf_client::{Client, Committed, ErrorCode};
use tendermint_proto::v0_38::abci::response::Value as Say;

use super::up;
use crate::support::{Cluster, commit, eventually, get_json, until};

const BRIEF_WINDOW: [&str; 4] = ["--set", "dedup_window=200ms", "--set", "idle_interval=100ms"];

async fn commit_again(node: &Client, last: &Committed) -> Committed {
    eventually("the window to pass", async || {
        Some(commit(node, "a=1").await).filter(|again| again.index > last.index)
    })
    .await
}

#[track_caller]
fn assert_found_at(node: &Client, expected: &Committed) {
    let (get, hash) =
        (|route: String| get_json(&format!("{}/{route}", node.url())).expect(&route), expected.hash);
    assert_eq!(get(format!("v1/tx/{hash}"))["index"], expected.index);
    assert_eq!(get(format!("v1/tx/{hash}/proof"))["index"], expected.index);
    assert_eq!(get(format!("tx?hash=0x{hash}"))["result"]["height"], expected.slot.to_string());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_success_stays_findable_between_failures_and_later_successes() {
    let code = Arc::new(AtomicU32::new(7));
    let (cluster, [_app]) = up(&BRIEF_WINDOW, |app| {
        let code = code.clone();
        app.state().spoil = Some(Box::new(move |mut answer| {
            if let Say::FinalizeBlock(block) = &mut answer {
                block.tx_results.iter_mut().for_each(|result| result.code = code.load(Relaxed));
            }
            Some(answer)
        }));
    });
    let node = &cluster.nodes()[0];
    let failed = commit(node, "a=1").await;
    assert_found_at(node, &failed);

    code.store(0, Relaxed);
    let success = commit_again(node, &failed).await;
    assert_found_at(node, &success);
    let repeated = commit_again(node, &success).await;
    code.store(7, Relaxed);
    commit_again(node, &repeated).await;
    assert_found_at(node, &success);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_first_success_stays_findable_without_an_abci_application_too() {
    let cluster = Cluster::up(&[&["--nodes", "1"], &BRIEF_WINDOW[..]].concat());
    let node = &cluster.nodes()[0];
    let first = commit(node, "a=1").await;
    commit_again(node, &first).await;
    assert_found_at(node, &first);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_retry_gets_the_first_receipt_though_the_application_would_refuse_its_nonce() {
    for window in ["dedup_window=60s", "dedup_window=200ms"] {
        let (cluster, [app]) = up(&["--set", window, "--set", "idle_interval=100ms"], |_| {});
        let node = &cluster.nodes()[0];
        let first = commit(node, "a=1").await;
        app.state().spoil = Some(Box::new(|mut answer| {
            if let Say::CheckTx(verdict) = &mut answer {
                verdict.code = 32;
            }
            Some(answer)
        }));
        until("ten slots", async || node.status().await.unwrap().slot > first.slot + 10).await;
        let again = commit(node, "a=1").await;
        assert_eq!((again.index, again.duplicate, again.result), (first.index, true, first.result));
        assert_eq!(node.submit("a=2").await.unwrap_err().code(), Some(ErrorCode::Rejected));
    }
}
