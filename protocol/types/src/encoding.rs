//! BCS, the one encoding for all that is signed, sent or stored.

use serde::{Deserialize, Serialize};

/// Room for certificates nested through every round, and too little to exhaust a stack.
const MAX_DEPTH: usize = 32;

/// Bytes that are not the BCS form of the expected type.
#[derive(Debug, thiserror::Error)]
#[error("malformed encoding: {0}")]
pub struct DecodeError(bcs::Error);

/// The BCS form of `value`.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_into(&mut bytes, value);
    bytes
}

/// Appends the BCS form of `value`, growing `bytes` at most once.
pub fn encode_into<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) {
    // BCS refuses only floats, sequences over 2 GiB and nesting over 500, none of which `decode` lets in.
    bytes.reserve(encoded_size(value));
    bcs::serialize_into(bytes, value).expect("protocol types are encodable");
}

/// The length of the BCS form of `value`.
pub fn encoded_size<T: Serialize + ?Sized>(value: &T) -> usize {
    bcs::serialized_size(value).expect("protocol types are encodable")
}

/// Reads untrusted bytes.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    bcs::from_bytes_with_limit(bytes, MAX_DEPTH).map_err(DecodeError)
}
