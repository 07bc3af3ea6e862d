//! Batches in JSON.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use sheaf_client::TxHash;

use crate::support::{Cluster, Http, log_of};

#[tokio::test(flavor = "multi_thread")]
async fn a_json_batch_commits_in_order_or_is_refused_whole_with_the_cause() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let send = |query: &str, body: &[u8]| {
        Http::send(
            node,
            &format!("POST /v1/txs{query}"),
            &["content-type: Application/JSON; charset=utf-8"],
            body,
        )
    };
    let of = |txs: Vec<Vec<u8>>| {
        json!({ "txs": Vec::from_iter(txs.iter().map(|tx| BASE64_STANDARD.encode(tx))) }).to_string()
    };
    let mebibytes = |count: u8| (0..count).map(|byte| vec![byte; 1 << 20]).collect::<Vec<_>>();

    for (body, status, words) in [
        (r#"{"txs": ["YT0x", "a=1"]}"#.to_owned(), 400, "expected base64"),
        (r#"{"txs": ["YT0x", ""]}"#.into(), 400, "empty_transaction"),
        (r#"{"tx": ["YT0x"]}"#.into(), 400, "unknown field `tx`"),
        (r#"["YT0x"]"#.into(), 400, "the body must be"),
        (r#"[["YT0x"]]"#.into(), 400, "the body must be"),
        (r#"{"txs": ["YT0x"]"#.into(), 400, "EOF"),
        (of(vec![b"a=1".into(); 65_537]), 413, "batch_too_large"),
        (of([mebibytes(8), vec![b"a".into()]].concat()), 413, "batch_too_large"),
        (of(vec![vec![1; (1 << 20) + 1]]), 413, "transaction_too_large"),
    ] {
        let answer = send("", body.as_bytes());
        let (got, error) = (answer.status, answer.json().to_string());
        assert!(got == status && error.contains(words), "{body:.40}: {got} {error}");
    }
    let unlabelled = Http::send(node, "POST /v1/txs", &[], br#"{"txs": ["YT0x"]}"#).json().to_string();
    assert!(unlabelled.contains("Content-Type: application/json"), "{unlabelled}");

    // Some encoders escape a slash, and some editors begin with a byte-order mark.
    let accepted = send("", "\u{feff}{\"txs\": [\"Yj0y\", \"Pz8\\/\"]}".as_bytes());
    assert_eq!(accepted.status, 202);
    assert_eq!(accepted.json(), json!({ "hashes": [TxHash::of("b=2"), TxHash::of("???")] }));
    let committed = send("?wait=commit", of(mebibytes(8)).as_bytes()).json();
    assert_eq!(committed["results"][7]["index"], 9, "{committed}");
    // The first release took BCS whatever the content type.
    assert_eq!(send("", b"\x01\x03c=3").status, 202);
    let log = log_of(node, 11).await;
    assert_eq!([0, 1, 10].map(|index| &log[index].tx[..]), [b"b=2", b"???", b"c=3"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_timeout_that_overflows_is_refused_and_harms_nothing() {
    let cluster = Cluster::up(&["--nodes", "1"]);
    let node = &cluster.nodes()[0];
    let request = "POST /v1/tx?timeout=18446744073709551615s999999999ns1ns";
    assert_eq!(Http::send(node, request, &[], b"a=1").status, 400);
    assert!(node.status().await.is_ok());
}
