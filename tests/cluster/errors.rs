//! Bad input and bad circumstances get an error that says what is wrong.

use std::fs;
use std::net::TcpListener;

use sheaf_client::{ApiError, Batch, Error, ErrorCode, TxHash};

use crate::support::{Cluster, Http, PATIENCE, Run, commit, eventually, sheaf};

const MIB: usize = 1 << 20;

fn refusal<T: std::fmt::Debug>(outcome: Result<T, Error>) -> ApiError {
    match outcome {
        Err(Error::Api(error)) => error,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn empty_and_oversized_transactions_are_refused_with_their_whole_batch() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let cases = [
        (Vec::new(), 400, ErrorCode::EmptyTransaction, "empty"),
        (vec![1; MIB + 1], 413, ErrorCode::TransactionTooLarge, "1 MiB"),
    ];
    for (tx, status, code, word) in cases {
        let alone = refusal(node.submit(tx.clone()).await);
        let in_a_batch = refusal(node.submit_batch(Batch::from_iter([&b"good=1"[..], &tx])).await);
        for error in [alone, in_a_batch] {
            assert_eq!((error.status, error.code), (status, code));
            assert!(error.message.contains(word), "{error}");
        }
    }
    let too_many: Batch = (0..65_537u32).map(u32::to_le_bytes).collect();
    assert_eq!(refusal(node.submit_batch(too_many).await).code, ErrorCode::BatchTooLarge);
    let too_big: Batch = (0..9).map(|number| vec![number; MIB]).collect();
    assert_eq!(refusal(node.submit_batch(too_big).await).code, ErrorCode::BatchTooLarge);

    assert_eq!(commit(node, "first=1").await.index, 0, "part of a refused batch committed");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_request_gets_a_json_error() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let cases: [(&str, &[u8], u16, &str); 8] = [
        ("POST /v1/txs", b"\x02\x05ab", 400, "bad_request"),
        ("POST /v1/tx?wait=forever", b"a=1", 400, "bad_request"),
        ("POST /v1/tx?wait=commit&timeout=soon", b"a=1", 400, "bad_request"),
        ("POST /v1/tx?wiat=commit", b"a=1", 400, "bad_request"),
        ("GET /v1/tx/not-a-hash", b"", 400, "bad_request"),
        ("GET /v1/log?from=minus-one", b"", 400, "bad_request"),
        ("GET /v1/slot/first", b"", 400, "bad_request"),
        ("GET /v1/no-such-route", b"", 404, "not_found"),
    ];
    for (request, body, status, code) in cases {
        let answer = Http::send(node, request, &[], body);
        assert_eq!(answer.status, status, "{request}");
        let error = &answer.json()["error"];
        assert_eq!(error["code"], code, "{request}");
        assert!(!error["message"].as_str().unwrap().is_empty(), "{request}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_mempool_refuses_and_the_refused_transaction_commits_on_retry() {
    let cluster = Cluster::up(&["--app", "none", "--set", "mempool.max_bytes=2MiB"]);
    let node = &cluster.nodes()[0];
    cluster.kill(2);
    cluster.kill(3);

    let mut accepted = Vec::new();
    let (refused, error) = loop {
        assert!(accepted.len() < 1000, "the mempool never filled");
        let tx = format!("{:08}", accepted.len()).repeat(MIB / 32);
        match node.submit(tx.clone()).await {
            Ok(hash) => accepted.push(hash),
            outcome => break (tx, refusal(outcome)),
        }
    };
    assert_eq!((error.status, error.code), (429, ErrorCode::MempoolFull));
    assert!(error.retry_after.is_some() && error.message.contains("mempool"), "{error:?}");
    assert!(!accepted.is_empty());
    let batch = sheaf_client::Batch::from_iter((0..300).map(|number| format!("{number:1000}")));
    assert_eq!(refusal(node.submit_batch(batch).await).code, ErrorCode::MempoolFull);
    assert_eq!(crate::support::metric(node, "sheaf_mempool_refused_total").await, 301);

    cluster.start(2);
    for hash in &accepted {
        eventually(hash, async || node.tx(hash).await.unwrap()).await;
    }
    assert_eq!(node.tx(&TxHash::of(&refused)).await.unwrap(), None);
    let retried = node.submit_and_wait(refused, PATIENCE).await.unwrap();
    assert_eq!((retried.index, retried.duplicate), (accepted.len() as u64, false));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_busy_port_is_named_and_nothing_is_left_running() {
    let cluster = Cluster::up(&[]);
    cluster.localnet(&["down"]).succeeds();
    let address = cluster.nodes()[2].url().trim_start_matches("http://").to_owned();

    let squatter = TcpListener::bind(&address).unwrap();
    cluster.localnet(&["up", "--detach"]).fails_saying(&["node2 did not start", &address, "in use"]);
    drop(squatter);

    assert_eq!(cluster.pids(), [0; 0]);
    for node in cluster.nodes() {
        assert!(matches!(node.status().await, Err(Error::Unreachable { .. })));
    }
    cluster.bring_up(&[]);
}

#[test]
fn a_broken_config_file_is_explained() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    cluster.stop(0);
    let home = cluster.home(0);
    let config = fs::read_to_string(home.join("node.toml")).unwrap();

    fs::write(home.join("node.toml"), format!("slot_intervall = \"20ms\"\n{config}")).unwrap();
    let hint = ["node.toml", "line 1", "`slot_intervall`", "`slot_interval`"];
    cluster.localnet(&["start", "node0"]).fails_saying(&hint);

    fs::write(home.join("node.toml"), "\nthis is not toml\n").unwrap();
    sheaf(&["run", "--home"]).arg(&home).fails_saying(&["node.toml", "line 2"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_request_that_would_be_misread_is_refused_with_the_reason() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    for (request, words) in [
        ("GET /v1/kv/a?height=1".to_owned(), "only its latest values"),
        ("GET /v1/log?form=1".to_owned(), "unknown parameter `form`"),
        ("GET /v1/status?x".to_owned(), "this route takes none"),
        (format!("GET /broadcast_tx_sync?tx=0x{}", "a".repeat(70_000)), "URL is over 64 KiB"),
    ] {
        let answer = Http::send(node, &request, &[], b"");
        assert_eq!(answer.status, 400, "{words}");
        assert!(answer.json()["error"]["message"].as_str().unwrap().contains(words), "{words}");
    }
    let mut answer = Http::send(node, "GET /v1/tx", &[], b"");
    assert_eq!((answer.status, answer.line_after("allow:").as_str()), (405, "POST"));
    assert!(!cluster.log(0).contains("ERROR"));
}
