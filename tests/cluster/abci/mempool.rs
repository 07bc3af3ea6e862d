//! Recheck, limits and PrepareProposal, on a network where each slot is a height.

use sheaf_client::{Batch, Client, ErrorCode};
use tendermint_proto::v0_38::abci::response::Value as Say;
use tendermint_proto::v0_38::abci::{CheckTxType, ResponseInitChain};
use tendermint_proto::v0_38::types::{BlockParams, ConsensusParams};

use super::{Mock, up};
use crate::support::{commit, until};

/// The mock's CheckTx wants 9 gas for each transaction.
fn limit_gas(app: &Mock, max_gas: i64) {
    let block = Some(BlockParams { max_bytes: 1 << 20, max_gas });
    let consensus_params = Some(ConsensusParams { block, ..Default::default() });
    let limited = Say::InitChain(ResponseInitChain { consensus_params, ..Default::default() });
    app.state().spoil =
        Some(Box::new(move |say| Some(if let Say::InitChain(_) = say { limited.clone() } else { say })));
}

async fn submit(node: &Client, transactions: impl IntoIterator<Item = String>) {
    node.submit_batch(Batch::from_iter(transactions)).await.unwrap();
}

/// Returns the transactions of each block that had any.
fn blocks(app: &Mock) -> Vec<Vec<String>> {
    let text = |transaction: &bytes::Bytes| String::from_utf8_lossy(transaction).into_owned();
    let all =
        app.state().blocks.iter().map(|block| Vec::from_iter(block.txs.iter().map(text))).collect::<Vec<_>>();
    all.into_iter().filter(|block| !block.is_empty()).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn four_lanes_together_stay_within_max_gas_and_what_waits_is_checked_again() {
    let (cluster, apps) = up::<4>(&[], |app| limit_gas(app, 8 * 9));
    for (lane, node) in cluster.nodes().iter().enumerate() {
        submit(node, (0..30).map(|number| format!("{lane}.{number}=1"))).await;
    }
    until("every transaction", async || apps[0].state().pairs.len() == 4 * 30).await;
    assert!(blocks(&apps[0]).iter().all(|block| block.len() <= 8));
    let own = blocks(&apps[0]).concat().into_iter().filter(|transaction| transaction.starts_with("2."));
    assert!(own.eq((0..30).map(|number| format!("2.{number}=1"))));
    assert!(apps[2].state().checks.iter().any(|check| check.r#type() == CheckTxType::Recheck));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_transaction_that_wants_more_gas_than_a_block_has_is_refused() {
    let (cluster, _apps) = up::<1>(&[], |app| limit_gas(app, 8));
    let refusal = cluster.nodes()[0].submit("a=1").await.unwrap_err();
    assert_eq!(refusal.code(), Some(ErrorCode::Rejected));
    assert!(refusal.to_string().contains("gas wanted 9 is greater than max gas 8"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn prepare_proposal_orders_filters_and_rewrites_a_nodes_own_lane() {
    let (cluster, [app]) = up::<1>(&["--set", "abci.prepare_proposal=true"], |_| {});
    let node = &cluster.nodes()[0];
    submit(node, ["a=1", "drop=1", "c:3", "b=2"].map(String::from)).await;
    until("the chosen ones", async || app.state().pairs.len() == 3).await;
    assert_eq!(blocks(&app).concat(), ["b=2", "c=3", "a=1"]);
    commit(node, "d=4").await;
    until("the rest to be dropped", async || node.status().await.unwrap().mempool_bytes == 0).await;
    assert_eq!(blocks(&app).concat().len(), 4);
}
