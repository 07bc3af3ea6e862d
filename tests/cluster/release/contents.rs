//! Data to fill a network with, and a check that a node's `kv` holds exactly what a log wrote.

use std::collections::BTreeMap;

use sheaf_client::{Client, Committed, Entry, SystemTransaction};

use crate::support::{commit, commit_through_each, until};

/// Commits transactions that reach each kind of storage. Calls with different labels overwrite some keys.
pub async fn fill(nodes: &[Client], label: &str) -> Vec<Committed> {
    let random = |key: &str, size: usize| {
        let value = std::iter::repeat_with(|| fastrand::u8(..)).take(size);
        format!("{key}=").bytes().chain(value).collect::<Vec<_>>()
    };
    let transactions = [
        format!("overwritten={label}").into_bytes(),
        format!("empty-{label}=").into_bytes(),
        format!("{label} writes no key").into_bytes(),
        [b"\x00\xfe/binary=", label.as_bytes()].concat(),
        // A value of 2 KiB goes to a blob file, and a block of 32 KiB to a payload file.
        random("blob", 5_000),
        random(&format!("payload-{label}"), 300_000),
    ];
    let mut receipts = commit_through_each(nodes, label, 10).await;
    for (node, transaction) in nodes.iter().cycle().zip(transactions) {
        receipts.push(commit(node, transaction).await);
    }
    receipts
}

/// Asserts that each key which `log` writes has its last value, once the node has got that far.
pub async fn assert_values_follow(node: &Client, log: &[Entry]) {
    let writes = log.iter().filter(|entry| !SystemTransaction::is_one(&entry.tx)).filter_map(|entry| {
        let equals = entry.tx.iter().position(|&byte| byte == b'=')?;
        Some((&entry.tx[..equals], &entry.tx[equals + 1..]))
    });
    let values: BTreeMap<_, _> = writes.collect();
    assert!(!values.is_empty());
    until("the log to be applied", async || node.status().await.unwrap().log_size >= log.len() as u64).await;
    for (key, value) in values {
        let stored = node.kv(key).await.unwrap();
        assert!(stored.as_deref() == Some(value), "{} has another `{}`", node.url(), key.escape_ascii());
    }
}
