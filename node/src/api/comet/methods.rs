//! Every method, its arguments, and what answers it.

use sheaf_comet::arguments::Arguments;

use super::transactions::{self, Wait};
use super::{Failure, Reply, blocks, done, genesis, reply, search, state};
use crate::api::Api;

/// The arguments are in the order that a list has them.
pub(super) const METHODS: [(&str, &[&str]); 24] = [
    ("abci_info", &[]),
    ("abci_query", &["path", "data", "height", "prove"]),
    ("block", &["height"]),
    ("block_by_hash", &["hash"]),
    ("block_results", &["height"]),
    ("block_search", &["query", "page", "per_page", "order_by"]),
    ("blockchain", &["minHeight", "maxHeight"]),
    ("broadcast_tx_async", &["tx"]),
    ("broadcast_tx_commit", &["tx"]),
    ("broadcast_tx_sync", &["tx"]),
    ("check_tx", &["tx"]),
    ("consensus_params", &["height"]),
    ("genesis", &[]),
    ("genesis_chunked", &["chunk"]),
    ("header", &["height"]),
    ("header_by_hash", &["hash"]),
    ("health", &[]),
    ("net_info", &[]),
    ("num_unconfirmed_txs", &[]),
    ("status", &[]),
    ("tx", &["hash", "prove"]),
    ("tx_search", &["query", "prove", "page", "per_page", "order_by"]),
    ("unconfirmed_txs", &["limit"]),
    ("validators", &["height", "page", "per_page"]),
];

pub(super) fn arguments_of(method: &str) -> Result<&'static [&'static str], Failure> {
    METHODS.iter().find(|(name, _)| *name == method).map(|(_, arguments)| *arguments).ok_or_else(unknown)
}

fn unknown() -> Failure {
    let data =
        format!("Sheaf has {}, and `subscribe` on /websocket", METHODS.map(|(name, _)| name).join(", "));
    Failure { code: -32601, message: "Method not found", data }
}

pub(super) async fn call(api: &Api, method: &str, arguments: Arguments) -> Reply {
    match method {
        "abci_info" => reply(state::abci_info(api).await?),
        "abci_query" => reply(state::abci_query(api, &arguments).await?),
        "block" => blocks::block(api, &arguments).await,
        "block_by_hash" => blocks::block_by_hash(api, &arguments).await,
        "block_results" => blocks::block_results(api, &arguments).await,
        "block_search" => search::block_search(api, &arguments).await,
        "blockchain" => blocks::blockchain(api, &arguments).await,
        "broadcast_tx_async" => transactions::broadcast(api, &arguments, Wait::Nothing).await,
        "broadcast_tx_commit" => transactions::broadcast(api, &arguments, Wait::Commit).await,
        "broadcast_tx_sync" => transactions::broadcast(api, &arguments, Wait::Check).await,
        "check_tx" => transactions::check(api, &arguments).await,
        "consensus_params" => blocks::consensus_params(api, &arguments).await,
        "genesis" => genesis::whole(api),
        "genesis_chunked" => genesis::chunk(api, &arguments),
        "header" => blocks::header(api, &arguments).await,
        "header_by_hash" => blocks::header_by_hash(api, &arguments).await,
        "health" => done(),
        "net_info" => reply(state::net_info(api)),
        "num_unconfirmed_txs" => transactions::count_unconfirmed(api),
        "status" => reply(state::status(api).await?),
        "tx" => transactions::find(api, &arguments).await,
        "tx_search" => search::tx_search(api, &arguments).await,
        "unconfirmed_txs" => transactions::unconfirmed(api, &arguments),
        "validators" => blocks::validators(api, &arguments).await,
        _ => Err(unknown()),
    }
}
