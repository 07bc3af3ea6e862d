//! CometBFT's RPC through `tendermint-rpc`, on a network where each slot is a height.

use sheaf_client::TxHash;
use tendermint_rpc::query::Query;
use tendermint_rpc::{Client as _, HttpClient, Order, Paging};

use super::up;
use crate::support::commit;

#[tokio::test(flavor = "multi_thread")]
async fn slots_are_shown_as_blocks_and_their_events_can_be_searched() {
    let (cluster, _apps) = up::<1>(&[], |_| {});
    let node = &cluster.nodes()[0];
    let mut slots = Vec::new();
    for transaction in ["colour=green", "size=9", "colour=red"] {
        slots.push(commit(node, transaction).await.slot as u32);
    }
    let client = HttpClient::new(node.url()).unwrap();
    let block = client.block(slots[1]).await.unwrap();
    assert_eq!(block.block.data, [b"size=9"]);
    assert_eq!(
        client.block_by_hash(block.block_id.hash).await.unwrap().block.unwrap().header,
        block.block.header
    );
    assert_eq!(client.blockchain(slots[1], slots[1]).await.unwrap().block_metas[0].num_txs, 1);
    assert_eq!(client.block_results(slots[1]).await.unwrap().txs_results.unwrap()[0].log, "set size");
    assert_eq!(client.validators(slots[1], Paging::All).await.unwrap().total, 1);
    assert_eq!(client.consensus_params(slots[1]).await.unwrap().consensus_params.block.max_gas, -1);
    assert_eq!(client.genesis::<Option<serde_json::Value>>().await.unwrap().validators.len(), 1);
    assert_eq!(client.net_info().await.unwrap().n_peers, 0);

    for (query, expected) in [
        (Query::eq("set.key", "colour"), vec!["colour=red", "colour=green"]),
        (Query::eq("set.key", "colour").and_lt("tx.height", slots[2]), vec!["colour=green"]),
        (Query::contains("set.key", "iz"), vec!["size=9"]),
        (Query::eq("tx.hash", TxHash::of("size=9").to_string().to_uppercase()), vec!["size=9"]),
    ] {
        let found = client.tx_search(query, false, 1, 10, Order::Descending).await.unwrap().txs;
        assert_eq!(found.iter().map(|each| str::from_utf8(&each.tx).unwrap()).collect::<Vec<_>>(), expected);
    }
}
