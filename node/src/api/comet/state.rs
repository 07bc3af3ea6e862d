//! Answers `abci_query`, `abci_info` and `status`.

use std::time::UNIX_EPOCH;

use base64::prelude::{BASE64_STANDARD, Engine};
use const_hex::encode_upper;
use serde_json::{Value, json};
use sheaf_abci::proto::{RequestQuery, ResponseInfo};
use sheaf_abci::{BLOCK_PROTOCOL, COMETBFT_VERSION, P2P_PROTOCOL, address_of, block_hash, block_time};
use sheaf_storage::{Store, StoreError};
use sheaf_types::Slot;

use super::params::{Encoding, Params};
use crate::api::Api;
use crate::api::error::ApiError;

/// CosmJS refuses an empty hash in `status`, so zeros stand for one that does not exist.
const NO_HASH: [u8; 32] = [0; 32];

pub(super) async fn abci_query(api: &Api, params: &Params) -> Result<Value, ApiError> {
    let request = RequestQuery {
        path: params.parsed(("path", 0), "text")?,
        data: params.bytes(("data", 1), Encoding::Hex)?.into(),
        height: params.parsed(("height", 2), "a number")?,
        prove: params.parsed(("prove", 3), "true or false")?,
    };
    let unused = api.abci.is_none().then(|| unused_by_built_in(&request));
    let answer = api.query(request).await?;
    let proof = answer.proof_ops.map(|proof| {
        let steps = proof.ops.into_iter().map(
            |step| json!({ "type": step.r#type, "key": base64_or_null(&step.key), "data": base64_or_null(&step.data) }),
        );
        json!({ "ops": Value::from_iter(steps) })
    });
    Ok(json!({ "response": {
        "code": answer.code,
        "log": answer.log,
        "info": unused.unwrap_or(answer.info),
        "index": answer.index.to_string(),
        "key": base64_or_null(&answer.key),
        "value": base64_or_null(&answer.value),
        "proofOps": proof,
        "height": answer.height.to_string(),
        "codespace": answer.codespace,
    }}))
}

/// Names the arguments that only an ABCI application uses. They are not refused, as CosmJS always sends a path and
/// CometBFT's own example store takes both.
fn unused_by_built_in(request: &RequestQuery) -> String {
    let remarks = [
        (!request.path.is_empty()).then_some("`path` has no effect, as this application has one set of keys"),
        request.prove.then_some("`prove` has no effect, as this application gives no proofs"),
    ];
    remarks.into_iter().flatten().collect::<Vec<_>>().join("; ")
}

pub(super) async fn abci_info(api: &Api) -> Result<Value, ApiError> {
    let info = match &api.abci {
        Some(abci) => abci.queries.pass(1, |gateway| Ok(gateway.info()?)).await?,
        // The hash of any other application is known only at checkpoints.
        None => {
            let latest = api.node.head().checkpoint;
            let (slot, hash) =
                latest.map(|at| (at.checkpoint.slot, at.checkpoint.app_hash.0.clone())).unzip();
            ResponseInfo {
                data: api.config.app.to_string(),
                version: env!("CARGO_PKG_VERSION").into(),
                app_version: 0,
                last_block_height: slot.unwrap_or_default().0 as i64,
                last_block_app_hash: hash.unwrap_or_default().into(),
            }
        }
    };
    Ok(json!({ "response": {
        "data": info.data,
        "version": info.version,
        "app_version": info.app_version.to_string(),
        "last_block_height": info.last_block_height.to_string(),
        "last_block_app_hash": BASE64_STANDARD.encode(info.last_block_app_hash),
    }}))
}

pub(super) async fn status(api: &Api) -> Result<Value, ApiError> {
    let (head, store) = (api.node.head(), api.node.store());
    let (latest, mut sync_info) = (head.position().0, json!({ "catching_up": api.is_syncing() }));
    for (prefix, slot) in [("earliest", store.first_slot().min(latest)), ("latest", latest)] {
        for (field, value) in api.read(move |store| describe(slot, store)).await? {
            sync_info[format!("{prefix}_{field}")] = value.into();
        }
    }
    // The hash of any other application is known only at checkpoints.
    if let Some(certified) = head.checkpoint.as_ref().filter(|_| api.abci.is_none()) {
        sync_info["latest_app_hash"] = encode_upper(&certified.checkpoint.app_hash.0).into();
    }
    for field in ["latest_app_hash", "latest_block_hash"] {
        if sync_info[field] == "" {
            sync_info[field] = encode_upper(NO_HASH).into();
        }
    }
    let listed = head.committee.members().get(head.me.as_usize());
    let key = listed.map_or(api.identity_key, |listed| listed.proposal_key);
    Ok(json!({
        "node_info": {
            "protocol_version": { "p2p": P2P_PROTOCOL.to_string(), "block": BLOCK_PROTOCOL.to_string(), "app": "0" },
            "id": const_hex::encode(address_of(listed.map_or(api.identity_key, |listed| listed.identity_key))),
            "listen_addr": api.config.p2p.listen,
            "network": store.genesis().chain_id,
            "version": format!("{COMETBFT_VERSION}+sheaf.{}", env!("CARGO_PKG_VERSION")),
            "channels": "",
            "moniker": api.name(&head),
            "other": {
                "tx_index": if store.indexes_transactions() { "on" } else { "off" },
                "rpc_address": format!("tcp://{}", api.config.api.listen),
            },
        },
        "sync_info": sync_info,
        "validator_info": {
            "address": encode_upper(address_of(key)),
            "pub_key": { "type": "tendermint/PubKeyEd25519", "value": BASE64_STANDARD.encode(key.0) },
            "voting_power": listed.map_or(0, |listed| listed.stake).to_string(),
        },
    }))
}

/// As in a CometBFT header, the application's hash is the one from before the block.
fn describe(slot: Slot, store: &Store) -> Result<[(&'static str, String); 4], StoreError> {
    let (record, genesis) = (store.slot(slot)?, store.current_opening()?.genesis);
    let time = block_time(record.as_ref().map_or(0, |record| record.time_ms));
    Ok([
        ("block_hash", record.map(|record| encode_upper(block_hash(genesis, &record).0)).unwrap_or_default()),
        ("app_hash", encode_upper(sheaf_abci::app_hash(store, slot - 1)?.unwrap_or_default())),
        ("block_height", slot.to_string()),
        ("block_time", humantime::format_rfc3339_millis(UNIX_EPOCH + time).to_string()),
    ])
}

pub(super) fn base64_or_null(bytes: &[u8]) -> Value {
    (!bytes.is_empty()).then(|| BASE64_STANDARD.encode(bytes)).into()
}
