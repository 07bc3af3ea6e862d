//! Waits for nodes to get somewhere.

use sheaf_client::Client;

use super::{eventually, until};

pub async fn epoch_of(node: &Client) -> u64 {
    node.status().await.unwrap().epoch
}

pub async fn until_epoch(nodes: &[Client], epoch: u64) {
    for node in nodes {
        until(format!("epoch {epoch} at {}", node.url()), async || epoch_of(node).await >= epoch).await;
    }
}

/// Until the node is a validator that signs, and the newest slot has a block of its own.
pub async fn until_signing(node: &Client) {
    let start = node.status().await.unwrap().slot;
    until(format!("{} to sign", node.url()), async || {
        let status = node.status().await.unwrap();
        let mut entries = node.slot(status.slot).await.into_iter().flatten().flat_map(|slot| slot.entries);
        let has_block = entries.any(|entry| entry.validator == status.name && entry.block.is_some());
        status.slot > start && !status.syncing && status.not_signing.is_none() && has_block
    })
    .await;
}

/// Until the node says that it is not signing, for a reason that has `words`. Returns the reason.
pub async fn until_not_signing(node: &Client, words: &str) -> String {
    eventually(format!("{} not to sign, saying {words:?}", node.url()), async || {
        node.status().await.unwrap().not_signing.filter(|reason| reason.contains(words))
    })
    .await
}

/// Waits until the node diagnoses this problem, with all of `words` in its message.
pub async fn until_problem(node: &Client, code: &str, words: &[&str]) {
    until(format!("{code} at {}, saying {words:?}", node.url()), async || {
        let problem = node.status().await.ok().and_then(|status| status.problem);
        problem
            .is_some_and(|found| found.code == code && words.iter().all(|word| found.message.contains(word)))
    })
    .await
}

pub async fn until_well(node: &Client) {
    until(format!("{} to be well", node.url()), async || {
        node.status().await.is_ok_and(|status| status.problem.is_none())
    })
    .await
}
