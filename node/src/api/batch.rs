//! Reads the body of `POST /v1/txs`, which is JSON or BCS.

use std::fmt;

use actix_web::http::header::ContentLength;
use actix_web::web::Payload;
use actix_web::{HttpMessage, HttpRequest};
use bytes::Bytes;
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use sheaf_client::wire::Base64;
use sheaf_types::decode;
use utoipa::ToSchema;

use super::error::{ApiError, Code};
use super::{Api, body};

const MAX_BYTES: usize = 8 << 20;
/// This leaves room for the largest batch in base64, with one transaction a line.
const MAX_JSON_BYTES: usize = 12 << 20;
const MAX_TRANSACTIONS: usize = 1 << 16;

/// Transactions to accept together.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object")]
pub(super) struct JsonBatch {
    /// Each has from 1 byte to 1 MiB.
    #[schema(value_type = Vec<Base64>, max_items = 65536)]
    txs: BoundedList<Base64>,
}

pub(super) async fn read(api: &Api, request: &HttpRequest, payload: Payload) -> Result<Vec<Bytes>, ApiError> {
    if request.content_type().eq_ignore_ascii_case("application/json") {
        return from_json(&api.bodies.read(payload, MAX_JSON_BYTES).await?.ok_or_else(too_large)?);
    }
    // A node that is full is spared the memory, and the work of decoding.
    let length =
        request.get_header().map(|ContentLength(length)| length).filter(|length| *length <= MAX_BYTES);
    if let Some(Err(refused)) = length.map(|length| api.node.screen_length(length)) {
        api.node.count_refused(declared_count(&body::discard::<3>(payload).await));
        return Err(refused.into());
    }
    within_limits(decode_bcs(&api.bodies.read(payload, MAX_BYTES).await?.ok_or_else(too_large)?)?)
}

fn from_json(body: &Bytes) -> Result<Vec<Bytes>, ApiError> {
    // Some Windows tools begin a text with a byte-order mark.
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    // Serde would take a list for the object's fields.
    let is_list = text.trim_ascii_start().starts_with(b"[");
    match if is_list { Err(de::Error::custom("it is a list")) } else { serde_json::from_slice(text) } {
        Ok(JsonBatch { txs: BoundedList(list) }) => {
            within_limits(list.into_iter().map(|Base64(bytes)| bytes).collect())
        }
        // Version 0.1.0 took BCS under any content type.
        Err(error) => within_limits(decode_bcs(body).map_err(|_| {
            ApiError::new(
                Code::BadRequest,
                format!(r#"the body must be {{"txs": [base64, ...]}}: {:.200}"#, error.to_string()),
            )
        })?),
    }
}

fn decode_bcs(body: &Bytes) -> Result<Vec<Bytes>, ApiError> {
    let BoundedList::<&[u8]>(list) = decode(body).map_err(|error| {
        let expected = "a BCS list of byte strings, or JSON under `Content-Type: application/json`";
        ApiError::new(Code::BadRequest, format!("the body must be {expected}: {error}"))
    })?;
    Ok(list.into_iter().map(|transaction| body.slice_ref(transaction)).collect())
}

fn within_limits(transactions: Vec<Bytes>) -> Result<Vec<Bytes>, ApiError> {
    let fits = transactions.len() <= MAX_TRANSACTIONS
        && transactions.iter().map(Bytes::len).sum::<usize>() <= MAX_BYTES;
    fits.then_some(transactions).ok_or_else(too_large)
}

fn too_large() -> ApiError {
    let message = format!("a batch may have at most 8 MiB and {MAX_TRANSACTIONS} transactions; split it");
    ApiError::new(Code::BatchTooLarge, message)
}

/// Reads the ULEB128 count with which a BCS batch begins.
fn declared_count(head: &[u8]) -> u64 {
    let digits = head.split_inclusive(|byte| *byte < 0x80).next().unwrap_or_default();
    let count = digits.iter().rev().fold(0, |count, byte| count << 7 | u64::from(byte & 0x7f));
    count.min(MAX_TRANSACTIONS as u64)
}

/// A list that is cut off one past the limit, so that tiny transactions cannot multiply a body's size.
struct BoundedList<T>(Vec<T>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for BoundedList<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for BoundedList<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of transactions")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(transaction) = list.next_element()? {
            if self.0.len() <= MAX_TRANSACTIONS {
                self.0.push(transaction);
            }
        }
        Ok(self)
    }
}
