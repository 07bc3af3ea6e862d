//! A batch of transactions, as JSON and as BCS.

use bytes::Bytes;
use sheaf_client::wire::batch;
use sheaf_types::encode;

pub fn run(bytes: &[u8]) -> bool {
    let body = Bytes::copy_from_slice(bytes);
    let (declared, as_json) = (batch::declared_count(bytes), batch::from_json(&body));
    if let Ok(transactions) = batch::from_bcs(&body) {
        assert_eq!(encode(&transactions), bytes);
        assert_eq!(declared, transactions.len() as u64);
        assert!(as_json.is_ok(), "BCS is taken under any content type");
    }
    as_json.is_ok()
}

pub fn seeds() -> Vec<Vec<u8>> {
    vec![
        br#"{"txs": ["YT0x", "Yg==", "Pz8\/"]}"#.into(),
        "\u{feff} {\"txs\": []}".into(),
        encode(&["a=1", "b"].to_vec()),
        encode(&vec!["c"; 130]),
    ]
}
