//! Answers `abci_query`, `abci_info`, `status` and `net_info`.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use const_hex::encode_upper;
use serde_json::{Value, json};
use sheaf_abci::proto::{RequestQuery, ResponseInfo};
use sheaf_abci::{BLOCK_PROTOCOL, Blocks, COMETBFT_VERSION, P2P_PROTOCOL, address_of};
use sheaf_comet::arguments::{Arguments, Encoding};
use sheaf_comet::format_time;
use sheaf_types::{Ed25519Key, Validator};

use super::shapes::{base64_or_null, public_key};
use crate::api::Api;
use crate::api::error::ApiError;

/// CosmJS refuses an empty hash in `status`, so zeros stand for one that does not exist.
const NO_HASH: [u8; 32] = [0; 32];

pub(super) async fn abci_query(api: &Api, arguments: &Arguments) -> Result<Value, ApiError> {
    let request = RequestQuery {
        path: arguments.parsed("path", "text")?,
        data: arguments.bytes("data", Encoding::Hex)?.into(),
        height: arguments.parsed("height", "a number")?,
        prove: arguments.parsed("prove", "true or false")?,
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
    let head = api.node.head();
    let mut sync_info = json!({ "catching_up": api.is_syncing() });
    let read = |blocks: &Blocks<'_>| {
        let (first, last) = blocks.heights().into_inner();
        Ok::<_, ApiError>([("earliest", blocks.outline(first)?), ("latest", blocks.outline(last)?)])
    };
    let mut app_version = 0;
    for (prefix, outline) in api.read_blocks(read).await? {
        app_version = outline.app_version;
        sync_info[format!("{prefix}_block_hash")] = outline.hash.map(encode_upper).unwrap_or_default().into();
        sync_info[format!("{prefix}_app_hash")] = encode_upper(outline.app_hash).into();
        sync_info[format!("{prefix}_block_height")] = outline.height.to_string().into();
        sync_info[format!("{prefix}_block_time")] = format_time(outline.time).into();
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
    let registered =
        listed.or_else(|| head.draft.registered().find(|each| each.identity_key == api.identity_key));
    let key = registered.map_or(api.identity_key, |registered| registered.proposal_key);
    let identity = listed.map_or(api.identity_key, |listed| listed.identity_key);
    let mut node_info = node_info(api, identity, api.name(&head), &api.config.p2p.listen.to_string());
    node_info["protocol_version"]["app"] = app_version.to_string().into();
    node_info["version"] = version(env!("CARGO_PKG_VERSION")).into();
    node_info["other"] = json!({
        "tx_index": if api.node.store().indexes_transactions() { "on" } else { "off" },
        "rpc_address": format!("tcp://{}", api.config.api.listen),
    });
    Ok(json!({
        "node_info": node_info,
        "sync_info": sync_info,
        "validator_info": {
            "address": encode_upper(address_of(key)),
            "pub_key": public_key(key),
            "voting_power": listed.map_or(0, |listed| listed.stake).to_string(),
        },
    }))
}

/// Lists the validators that are connected. Guests have no name or address to show, and traffic is in `/metrics`.
pub(super) fn net_info(api: &Api) -> Value {
    let head = api.node.head();
    let monitor = json!({
        "Start": format_time(Duration::ZERO), "Active": true, "Progress": 0, "Bytes": "0", "Samples": "0",
        "InstRate": "0", "CurRate": "0", "AvgRate": "0", "PeakRate": "0", "BytesRem": "0", "Duration": "0",
        "Idle": "0", "TimeRem": "0",
    });
    let views = head.committee.members().iter().zip(api.node.validators(&head)).enumerate();
    let connected = views.filter(|(number, (_, view))| view.is_connected && *number != head.me.as_usize());
    let peers = connected.map(|(_, (Validator { name, address, identity_key, .. }, view))| {
        let mut node_info = node_info(api, *identity_key, name, address);
        view.profile.inspect(|profile| node_info["version"] = version(&profile.version).into());
        json!({
            "node_info": node_info,
            "is_outbound": true,
            "connection_status": { "Duration": "0", "SendMonitor": monitor, "RecvMonitor": monitor, "Channels": [] },
            "remote_ip": address.rsplit_once(':').map(|(host, _)| host.trim_matches(['[', ']'])),
        })
    });
    let peers: Vec<Value> = peers.collect();
    let listener = format!("Listener(@{})", api.config.p2p.listen);
    json!({ "listening": true, "listeners": [listener], "n_peers": peers.len().to_string(), "peers": peers })
}

fn node_info(api: &Api, identity: Ed25519Key, name: &str, address: &str) -> Value {
    json!({
        "protocol_version": { "p2p": P2P_PROTOCOL.to_string(), "block": BLOCK_PROTOCOL.to_string(), "app": "0" },
        "id": const_hex::encode(address_of(identity)),
        "listen_addr": address,
        "network": api.node.store().genesis().chain_id,
        "version": COMETBFT_VERSION,
        "channels": "",
        "moniker": name,
        "other": { "tx_index": "off", "rpc_address": "" },
    })
}

fn version(sheaf: &str) -> String {
    format!("{COMETBFT_VERSION}+sheaf.{sheaf}")
}
