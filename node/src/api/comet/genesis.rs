//! `genesis` and `genesis_chunked`.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;
use sheaf_comet::arguments::Arguments;

use super::{Failure, Reply, reply};
use crate::api::Api;

/// This is CometBFT's size, which is also the most that it sends whole.
const CHUNK_BYTES: usize = 16 << 20;

#[derive(Serialize)]
struct Whole<'a> {
    genesis: &'a RawValue,
}

pub(super) fn whole(api: &Api) -> Reply {
    match read_chunk(api, 0) {
        (text, 1) => reply(Whole { genesis: serde_json::from_slice(&text).map_err(Failure::refused)? }),
        _ => Err(Failure::refused("genesis response is large, please use the genesis_chunked API instead")),
    }
}

pub(super) fn chunk(api: &Api, arguments: &Arguments) -> Reply {
    let number: usize = arguments.parsed("chunk", "a number")?;
    match read_chunk(api, number) {
        (bytes, total) if number < total => {
            let data = BASE64_STANDARD.encode(bytes);
            reply(json!({ "chunk": number.to_string(), "total": total.to_string(), "data": data }))
        }
        // CometBFT gives the last chunk's number as the count.
        (_, total) => Err(Failure::refused(format!("there are {} chunks, {number} is invalid", total - 1))),
    }
}

/// Returns one chunk of the document, and how many there are.
fn read_chunk(api: &Api, number: usize) -> (Vec<u8>, usize) {
    let (mut chunk, mut skipped, mut size) = (Vec::new(), number.saturating_mul(CHUNK_BYTES), 0);
    for piece in api.comet_genesis.to_json() {
        let rest = piece.get(skipped..).unwrap_or_default();
        chunk.extend_from_slice(&rest[..rest.len().min(CHUNK_BYTES - chunk.len())]);
        (skipped, size) = (skipped.saturating_sub(piece.len()), size + piece.len());
    }
    (chunk, size.div_ceil(CHUNK_BYTES))
}
