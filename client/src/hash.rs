use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

/// A transaction's id: the SHA-256 of its bytes, written in lower-case hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TxHash([u8; 32]);

/// The text is not a [`TxHash`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a transaction hash is 64 hexadecimal digits")]
#[non_exhaustive]
pub struct ParseHashError;

impl TxHash {
    /// The id that every node gives to `tx`.
    pub fn of(tx: impl AsRef<[u8]>) -> Self {
        Self(Sha256::digest(tx).into())
    }

    /// The digest itself.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl From<[u8; 32]> for TxHash {
    fn from(digest: [u8; 32]) -> Self {
        Self(digest)
    }
}

impl FromStr for TxHash {
    type Err = ParseHashError;

    fn from_str(text: &str) -> Result<Self, ParseHashError> {
        const_hex::decode_to_array(text).map(Self).map_err(|_| ParseHashError)
    }
}

impl fmt::Display for TxHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&const_hex::encode(self.0))
    }
}

impl fmt::Debug for TxHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for TxHash {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(const_hex::Buffer::<32>::new().format(&self.0))
    }
}

impl<'de> Deserialize<'de> for TxHash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(HexVisitor)
    }
}

#[cfg(feature = "server")]
impl utoipa::PartialSchema for TxHash {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        let text = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
        let description = "A transaction's id: the SHA-256 of its bytes, in hex.";
        text.pattern(Some("^(0[xX])?[0-9a-fA-F]{64}$")).description(Some(description)).into()
    }
}

#[cfg(feature = "server")]
impl utoipa::ToSchema for TxHash {}

/// Parses in place: a batch's answer holds thousands of hashes.
struct HexVisitor;

impl de::Visitor<'_> for HexVisitor {
    type Value = TxHash;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("64 hexadecimal digits")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<TxHash, E> {
        text.parse().map_err(E::custom)
    }
}
