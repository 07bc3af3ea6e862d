//! The requests and answers that the node and the client share, and that a caller of the client never sees.
//!
//! The node's OpenAPI document is generated from these types and from the public ones that they hold, so their
//! comments are written for its readers.

mod answers;
#[cfg(feature = "server")]
pub mod batch;
mod requests;

pub use answers::*;
pub use requests::*;

/// Bytes in standard base64, with padding.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(value_type = String, pattern = "^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{4}|[A-Za-z0-9+/][AQgw]==|[A-Za-z0-9+/]{2}[AEIMQUYcgkosw048]=)?$"))]
#[serde(transparent)]
pub struct Base64(#[serde(with = "crate::base64_bytes")] pub bytes::Bytes);
