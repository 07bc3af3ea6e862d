//! CometBFT's JSON for each of its structures. It writes 64-bit numbers as text, and no bytes as null.

use base64::prelude::{BASE64_STANDARD, Engine};
use const_hex::encode_upper;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use sheaf_abci::proto::{Event, ExecTxResult, ResponseFinalizeBlock, TxResult, ValidatorUpdate};
use sheaf_comet::{BLOCK_PROTOCOL, Block, BlockId, Header, Member, Params, Vote, address_of, format_time};
use sheaf_types::{Ed25519Key, TxId};

use super::Failure;
use crate::api::results::{shown_event, shown_result};

pub(super) fn base64_or_null(bytes: &[u8]) -> Value {
    (!bytes.is_empty()).then(|| BASE64_STANDARD.encode(bytes)).into()
}

/// Turns each item into text as it comes, so that no tree of them all is ever built.
pub(super) fn list(items: impl IntoIterator<Item = Value>) -> Result<Vec<Box<RawValue>>, Failure> {
    items.into_iter().map(|item| to_raw_value(&item).map_err(Failure::refused)).collect()
}

fn list_or_null<T>(items: Vec<T>) -> Option<Vec<T>> {
    (!items.is_empty()).then_some(items)
}

/// Leaves out an object's zeros and empty fields, as Go does for some structures.
pub(super) fn without_defaults(mut object: Value) -> Value {
    let is_default = |field: &Value| {
        field.is_null() || *field == 0 || *field == "" || *field == "0" || *field == json!([])
    };
    object.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, field| !is_default(field)));
    object
}

pub(super) fn block_id(id: Option<BlockId>) -> Value {
    let [hash, parts_hash] =
        [id.map(|id| id.hash), id.map(|id| id.parts_hash)].map(|hash| hash.map(encode_upper));
    let parts = json!({ "total": id.map_or(0, |id| id.parts), "hash": parts_hash.unwrap_or_default() });
    json!({ "hash": hash.unwrap_or_default(), "parts": parts })
}

pub(super) fn header(header: &Header) -> Value {
    let mut version = json!({ "block": BLOCK_PROTOCOL.to_string() });
    if header.app_version != 0 {
        version["app"] = header.app_version.to_string().into();
    }
    json!({
        "version": version,
        "chain_id": header.chain_id,
        "height": header.height.to_string(),
        "time": format_time(header.time),
        "last_block_id": block_id(header.last_block_id),
        "last_commit_hash": encode_upper(header.last_commit_hash),
        "data_hash": encode_upper(header.data_hash),
        "validators_hash": encode_upper(header.validators_hash),
        "next_validators_hash": encode_upper(header.next_validators_hash),
        "consensus_hash": encode_upper(header.consensus_hash),
        "app_hash": encode_upper(&header.app_hash),
        "last_results_hash": encode_upper(header.last_results_hash),
        "evidence_hash": encode_upper(header.evidence_hash),
        "proposer_address": encode_upper(header.proposer_address),
    })
}

pub(super) fn block(block: &Block, transactions: &[TxResult]) -> Value {
    let Header { height, time, last_block_id, .. } = block.header;
    let signature = |vote: &Vote| {
        let present = vote.is_present.then_some(vote.validator.key);
        json!({
            "block_id_flag": vote.flag(),
            "validator_address": present.map(|key| encode_upper(address_of(key))).unwrap_or_default(),
            "timestamp": present.map_or("0001-01-01T00:00:00Z".into(), |_| format_time(time)),
            "signature": present.map(|_| BASE64_STANDARD.encode(Vote::NO_SIGNATURE)),
        })
    };
    json!({
        "header": header(&block.header),
        "data": { "txs": Value::from_iter(transactions.iter().map(|row| BASE64_STANDARD.encode(&row.tx))) },
        "evidence": { "evidence": [] },
        "last_commit": {
            "height": last_block_id.map_or(0, |_| height - 1).to_string(),
            "round": 0,
            "block_id": block_id(last_block_id),
            "signatures": Value::from_iter(block.last_commit.iter().map(signature)),
        },
    })
}

pub(super) fn public_key(key: Ed25519Key) -> Value {
    json!({ "type": "tendermint/PubKeyEd25519", "value": BASE64_STANDARD.encode(key.0) })
}

/// No validator takes turns to propose, so none has a priority.
pub(super) fn validator(member: &Member) -> Value {
    json!({
        "address": encode_upper(address_of(member.key)),
        "pub_key": public_key(member.key),
        "voting_power": member.power.to_string(),
        "proposer_priority": "0",
    })
}

pub(super) fn updated_members(updates: &[ValidatorUpdate]) -> impl Iterator<Item = Member> {
    Member::read_updates(updates).into_iter().flatten().map(|(key, power)| Member { key, power })
}

pub(super) fn events(events: &[Event]) -> Value {
    events.iter().map(|event| json!(shown_event(event))).collect()
}

pub(super) fn result(result: &ExecTxResult) -> Value {
    let mut value = json!(shown_result(result));
    value["data"] = base64_or_null(&result.data);
    value["gas_wanted"] = result.gas_wanted.to_string().into();
    value["gas_used"] = result.gas_used.to_string().into();
    value
}

pub(super) fn result_of(row: &TxResult) -> Value {
    result(row.result.as_ref().unwrap_or(&ExecTxResult::default()))
}

pub(super) fn transaction(row: &TxResult) -> Value {
    json!({
        "hash": encode_upper(TxId::of(&row.tx).0),
        "height": row.height.to_string(),
        "index": row.index,
        "tx_result": result_of(row),
        "tx": BASE64_STANDARD.encode(&row.tx),
    })
}

/// What an application answered for a block, apart from its events and results, whose names differ from call to call.
#[derive(Serialize)]
pub(super) struct Updates {
    pub validator_updates: Option<Vec<Value>>,
    consensus_param_updates: Option<Value>,
    app_hash: Value,
}

impl Updates {
    pub fn of(answer: &ResponseFinalizeBlock) -> Self {
        let update = |Member { key, power }| {
            let key = json!({ "ed25519": BASE64_STANDARD.encode(key.0) });
            let sum = json!({ "type": "tendermint.crypto.PublicKey_Ed25519", "value": key });
            json!({ "pub_key": { "Sum": sum }, "power": power.to_string() })
        };
        Self {
            validator_updates: list_or_null(updated_members(&answer.validator_updates).map(update).collect()),
            consensus_param_updates: answer
                .consensus_param_updates
                .as_ref()
                .and_then(Params::update_json)
                .map(|sections| {
                    let sections =
                        sections.into_iter().map(|(name, section)| (name, without_defaults(section)));
                    Value::Object(sections.collect())
                }),
            app_hash: base64_or_null(&answer.app_hash),
        }
    }
}

pub(super) fn results(rows: &[TxResult]) -> Result<Option<Vec<Box<RawValue>>>, Failure> {
    list(rows.iter().map(result_of)).map(list_or_null)
}
