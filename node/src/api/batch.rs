//! Receives the body of `POST /v1/txs`.

use actix_web::http::header::ContentLength;
use actix_web::web::Payload;
use actix_web::{HttpMessage, HttpRequest};
use bytes::Bytes;
use sheaf_client::wire::batch::{self, BatchError, MAX_BYTES, MAX_JSON_BYTES};

use super::error::{ApiError, Code};
use super::{Api, body};

pub(super) async fn read(api: &Api, request: &HttpRequest, payload: Payload) -> Result<Vec<Bytes>, ApiError> {
    if request.content_type().eq_ignore_ascii_case("application/json") {
        let body = api.bodies.read(payload, MAX_JSON_BYTES).await?.ok_or(BatchError::TooLarge)?;
        return Ok(batch::from_json(&body)?);
    }
    // A node that is full is spared the memory, and the work of decoding.
    let length =
        request.get_header().map(|ContentLength(length)| length).filter(|length| *length <= MAX_BYTES);
    if let Some(Err(refused)) = length.map(|length| api.node.screen_length(length)) {
        api.node.count_refused(batch::declared_count(&body::discard::<3>(payload).await));
        return Err(refused.into());
    }
    let body = api.bodies.read(payload, MAX_BYTES).await?.ok_or(BatchError::TooLarge)?;
    Ok(batch::from_bcs(&body)?)
}

impl From<BatchError> for ApiError {
    fn from(error: BatchError) -> Self {
        let code = match error {
            BatchError::Malformed { .. } => Code::BadRequest,
            BatchError::TooLarge => Code::BatchTooLarge,
        };
        Self::new(code, error.to_string())
    }
}
