//! The methods that read one block, or a short run of them.

use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use sheaf_abci::Blocks;
use sheaf_abci::proto::TxResult;
use sheaf_comet::arguments::{Arguments, Encoding};
use sheaf_comet::{Block, Hash};

use super::search::Page;
use super::{Failure, MAX_ANSWER_BYTES, Reply, reply, shapes};
use crate::api::Api;

/// `blockchain` gives at most this many.
const MAX_METAS: i64 = 20;

#[derive(Serialize)]
struct Results {
    height: String,
    txs_results: Option<Vec<Box<RawValue>>>,
    finalize_block_events: Option<Value>,
    #[serde(flatten)]
    updates: shapes::Updates,
}

pub(super) async fn block(api: &Api, arguments: &Arguments) -> Reply {
    at_height(api, arguments, |blocks, height| reply(with_id(blocks, height)?)).await
}

pub(super) async fn header(api: &Api, arguments: &Arguments) -> Reply {
    at_height(api, arguments, |blocks, height| {
        reply(json!({ "header": shapes::header(&blocks.block(height)?.header) }))
    })
    .await
}

pub(super) async fn block_by_hash(api: &Api, arguments: &Arguments) -> Reply {
    let hash = arguments.bytes("hash", Encoding::Base64)?;
    api.read_blocks(move |blocks| match height_of(blocks, &hash)? {
        Some(height) => reply(with_id(blocks, height)?),
        None => reply(json!({ "block_id": shapes::block_id(None), "block": null })),
    })
    .await
}

pub(super) async fn header_by_hash(api: &Api, arguments: &Arguments) -> Reply {
    let hash = arguments.bytes("hash", Encoding::Hex)?;
    api.read_blocks(move |blocks| {
        let block = height_of(blocks, &hash)?.map(|height| blocks.block(height)).transpose()?;
        reply(json!({ "header": block.map(|block| shapes::header(&block.header)) }))
    })
    .await
}

pub(super) async fn block_results(api: &Api, arguments: &Arguments) -> Reply {
    at_height(api, arguments, |blocks, height| {
        let answer = blocks.effects(height)?;
        reply(Results {
            height: height.to_string(),
            txs_results: shapes::results(&transactions(blocks, height)?)?,
            finalize_block_events: (!answer.events.is_empty()).then(|| shapes::events(&answer.events)),
            updates: shapes::Updates::of(&answer),
        })
    })
    .await
}

pub(super) async fn consensus_params(api: &Api, arguments: &Arguments) -> Reply {
    at_height(api, arguments, |blocks, height| {
        let params = blocks.block(height)?.params.to_json();
        reply(json!({ "block_height": height.to_string(), "consensus_params": params }))
    })
    .await
}

pub(super) async fn validators(api: &Api, arguments: &Arguments) -> Reply {
    let page = Page::of(arguments)?;
    at_height(api, arguments, move |blocks, height| {
        let validators = blocks.block(height)?.validators;
        let shown = page.cut(validators.members())?;
        reply(json!({
            "block_height": height.to_string(),
            "validators": Value::from_iter(shown.iter().map(shapes::validator)),
            "count": shown.len().to_string(),
            "total": validators.members().len().to_string(),
        }))
    })
    .await
}

pub(super) async fn blockchain(api: &Api, arguments: &Arguments) -> Reply {
    let (min, max): (i64, i64) =
        (arguments.parsed("minHeight", "a number")?, arguments.parsed("maxHeight", "a number")?);
    if min < 0 || max < 0 {
        return Err(Failure::refused("heights must be non-negative"));
    }
    api.read_blocks(move |blocks| {
        let (first, last) = (*blocks.heights().start() as i64, *blocks.heights().end() as i64);
        let max = if max == 0 { last } else { max.min(last) };
        let min = min.max(first).max(max - MAX_METAS + 1);
        if min > max {
            return Err(Failure::refused(format!("min height {min} can't be greater than max height {max}")));
        }
        let metas = (min..=max).rev().map(|height| blocks.block(height as u64).map(|block| meta(&block)));
        reply(json!({ "last_height": last.to_string(), "block_metas": metas.collect::<Result<Value, _>>()? }))
    })
    .await
}

fn meta(block: &Block) -> Value {
    json!({
        "block_id": shapes::block_id(Some(block.id)),
        "block_size": block.size.to_string(),
        "header": shapes::header(&block.header),
        "num_txs": block.transaction_count.to_string(),
    })
}

pub(super) fn with_id(blocks: &Blocks<'_>, height: u64) -> Result<Value, Failure> {
    let block = blocks.block(height)?;
    Ok(
        json!({ "block_id": shapes::block_id(Some(block.id)), "block": shapes::block(&block, &transactions(blocks, height)?) }),
    )
}

pub(super) fn transactions(blocks: &Blocks<'_>, height: u64) -> Result<Vec<TxResult>, Failure> {
    blocks.transactions(height, MAX_ANSWER_BYTES)?.ok_or_else(Failure::too_large)
}

fn height_of(blocks: &Blocks<'_>, hash: &[u8]) -> Result<Option<u64>, Failure> {
    Ok(Hash::try_from(hash).ok().map(|hash| blocks.height_of(&hash)).transpose()?.flatten())
}

/// Runs `read` for the argument `height`, which is the latest if it is left out.
async fn at_height(
    api: &Api,
    arguments: &Arguments,
    read: impl FnOnce(&Blocks<'_>, u64) -> Reply + Send + 'static,
) -> Reply {
    let asked: Option<i64> = arguments.optional("height", "a number")?;
    api.read_blocks(move |blocks| {
        let (first, last) = (*blocks.heights().start() as i64, *blocks.heights().end() as i64);
        let problem = match asked.unwrap_or(last.max(first)) {
            height if height <= 0 => format!("height must be greater than 0, but got {height}"),
            height if height > last => {
                format!("height {height} must be less than or equal to the current blockchain height {last}")
            }
            height if height < first => format!("height {height} is not available, lowest height is {first}"),
            height => return read(blocks, height as u64),
        };
        Err(Failure::refused(problem))
    })
    .await
}
