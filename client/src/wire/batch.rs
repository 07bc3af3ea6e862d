//! The body of `POST /v1/txs`, which is JSON or BCS.

use std::fmt;

use bytes::Bytes;
use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use sheaf_types::decode;
use utoipa::ToSchema;

use super::Base64;

pub const MAX_BYTES: usize = 8 << 20;
/// This leaves room for the largest batch in base64, with one transaction a line.
pub const MAX_JSON_BYTES: usize = 12 << 20;
pub const MAX_TRANSACTIONS: usize = 1 << 16;

/// Transactions to accept together.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields, expecting = "an object")]
pub struct JsonBatch {
    /// Each has from 1 byte to 1 MiB.
    #[schema(value_type = Vec<Base64>, max_items = 65536)]
    txs: BoundedList<Base64>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BatchError {
    #[error("the body must be {expected}: {cause:.200}")]
    Malformed { expected: &'static str, cause: String },
    #[error("a batch may have at most 8 MiB and {MAX_TRANSACTIONS} transactions; split it")]
    TooLarge,
}

pub fn from_json(body: &Bytes) -> Result<Vec<Bytes>, BatchError> {
    // Some Windows tools begin a text with a byte-order mark.
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    // Serde would take a list for the object's fields.
    let is_list = text.trim_ascii_start().starts_with(b"[");
    match if is_list { Err(de::Error::custom("it is a list")) } else { serde_json::from_slice(text) } {
        Ok(JsonBatch { txs: BoundedList(list) }) => {
            within_limits(list.into_iter().map(|Base64(bytes)| bytes).collect())
        }
        // Version 0.1.0 took BCS under any content type.
        Err(error) => match from_bcs(body) {
            Err(BatchError::Malformed { .. }) => {
                Err(BatchError::Malformed { expected: r#"{"txs": [base64, ...]}"#, cause: error.to_string() })
            }
            outcome => outcome,
        },
    }
}

pub fn from_bcs(body: &Bytes) -> Result<Vec<Bytes>, BatchError> {
    let BoundedList::<&[u8]>(list) = decode(body).map_err(|error| BatchError::Malformed {
        expected: "a BCS list of byte strings, or JSON under `Content-Type: application/json`",
        cause: error.to_string(),
    })?;
    within_limits(list.into_iter().map(|transaction| body.slice_ref(transaction)).collect())
}

fn within_limits(transactions: Vec<Bytes>) -> Result<Vec<Bytes>, BatchError> {
    let fits = transactions.len() <= MAX_TRANSACTIONS
        && transactions.iter().map(Bytes::len).sum::<usize>() <= MAX_BYTES;
    fits.then_some(transactions).ok_or(BatchError::TooLarge)
}

/// Reads the ULEB128 count with which a BCS batch begins.
pub fn declared_count(head: &[u8]) -> u64 {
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
